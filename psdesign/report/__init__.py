"""Figures, tables and templates of the HTML, PDF and Excel reports."""
