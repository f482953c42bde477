"""When to run each pump: the scheduling problem, its job, and the description of a run."""
