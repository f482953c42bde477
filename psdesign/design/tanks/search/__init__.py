"""The search for pumps together with their controls, whether switches or a timetable."""
