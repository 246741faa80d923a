"""What every layer shares: the model description, errors and process-wide settings."""
