"""The search for pumps together with an hourly timetable for a day that repeats."""
