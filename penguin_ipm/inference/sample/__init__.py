"""From a fit to posterior draws."""
