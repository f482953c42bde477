"""Pump catalogs, from spreadsheets and delimited text."""
