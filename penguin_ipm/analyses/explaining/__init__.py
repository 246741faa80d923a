"""The parts of an explanation of growth: in the long run, and in the years that were fitted."""
