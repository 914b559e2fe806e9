"""Running a procedure on the cells of an array."""
