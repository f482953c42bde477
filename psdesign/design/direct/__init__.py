"""The search for networks that the stations supply directly, with no tanks."""
