"""Pure JAX mathematics: no files, no tables."""
