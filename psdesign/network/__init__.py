"""What a model means: its sites, zones, limits, scenarios and controls, and edits to its text."""
