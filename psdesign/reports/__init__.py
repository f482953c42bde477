"""A result as an HTML page, a PDF, a Word file and an Excel workbook."""
