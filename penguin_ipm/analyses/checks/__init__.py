"""Checks of a fitted model. Each takes a fit and options, and gives a verdict in words, a table and figures."""
