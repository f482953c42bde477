"""Schedules compared on several objectives: the Pareto front and its ranking."""
