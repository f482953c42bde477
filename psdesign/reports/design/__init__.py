"""The sections of a design's report, in the order that `report.py` gives."""
