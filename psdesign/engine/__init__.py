"""EPANET's library, its open projects, and the work-arounds for its faults."""
