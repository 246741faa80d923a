"""Checks of a fitted model. Each module's `check` gives a verdict in words, a table and figures."""
