"""The keys that every config shares."""
