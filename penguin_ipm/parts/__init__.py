"""What models are made of: rates, marked animals, a life cycle, and a likelihood for each type of data."""
