"""The ways to equip a station, among which the searches choose."""
