"""Solving a network many times over: setpoints for direct supply, and runs through time."""
