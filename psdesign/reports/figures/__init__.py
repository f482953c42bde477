"""The reports' figures, drawn with Matplotlib."""
