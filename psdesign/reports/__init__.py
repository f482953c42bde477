"""A result as an HTML page, a PDF and an Excel workbook."""
