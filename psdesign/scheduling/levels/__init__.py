"""Running pumps on tank levels: the controls, their settled runs, and their tuning."""
