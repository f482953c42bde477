"""Designing stations for networks with storage: the pumps and their schedule together."""
