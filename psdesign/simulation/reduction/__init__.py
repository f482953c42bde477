"""A small, ordinary EPANET model that stands for a large one while a search runs."""
