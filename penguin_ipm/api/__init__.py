"""The public functions, which the command line also calls. Import them from `penguin_ipm` itself."""
