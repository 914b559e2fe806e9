"""What to measure, how to analyse it and how to draw it."""
