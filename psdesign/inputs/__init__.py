"""Files to checked values in SI units: study, catalog, tariff and network text."""
