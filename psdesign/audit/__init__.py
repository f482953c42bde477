"""The one judge of every design and schedule. It shares no logic with the searches.

It has EPANET read the user's model and the export, and works out the rest by its own arithmetic.
"""
