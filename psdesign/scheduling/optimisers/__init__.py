"""The searches for a day's cheapest timetable."""
