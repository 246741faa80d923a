"""What a kind of model gives the rest of the package."""
