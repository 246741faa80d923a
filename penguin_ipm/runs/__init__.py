"""From a config to a fitted run, and the run folder."""
