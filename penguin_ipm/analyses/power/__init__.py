"""Power analysis of a tagging programme."""
