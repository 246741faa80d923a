"""How animals and populations go from one year to the next."""
