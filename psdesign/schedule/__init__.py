"""Running pumps through a day: the evaluator's problem, optimisers, objectives and ranking."""
