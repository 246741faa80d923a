"""Logit-linear formulas, from their text to rates. No text of a user's is ever run as Python."""
