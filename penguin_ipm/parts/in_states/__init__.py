"""Marked animals in states, as a config describes them. The multistate and integrated kinds share this."""
