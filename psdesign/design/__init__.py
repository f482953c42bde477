"""The search for the least-cost stations: genetic algorithm, exact solver and refinement."""
