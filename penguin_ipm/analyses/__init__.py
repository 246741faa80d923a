"""What is done with a fit: tests, comparisons, checks, projections and power."""
