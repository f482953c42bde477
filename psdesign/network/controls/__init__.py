"""A model's controls and rules: reading them, changing them, and the states that they set."""
