"""Rates: formulas, prey curves and year effects. No text of a user's is ever run as Python."""
