"""Each type of data: its likelihood, beside its simulator."""
