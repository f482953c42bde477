"""The study file: its keys, their defaults, and the user's own design."""
