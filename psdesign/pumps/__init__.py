"""A pump model and its curves. No other package knows the curves' mathematical form."""
