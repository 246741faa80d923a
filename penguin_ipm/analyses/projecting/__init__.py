"""The parts of a projection: scenarios of prey, management options, and what is shown of them."""
