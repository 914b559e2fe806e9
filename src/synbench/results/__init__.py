"""Read-only views of what is stored: limits, search, tables and twins."""
