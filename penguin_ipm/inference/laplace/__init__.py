"""Laplace's approximation: the objective with the random effects integrated out."""
