"""Designing stations: one problem, audit and result, with a search for each kind of network."""
