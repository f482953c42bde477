"""What the commands return and result.json holds. Values are in SI units, as their names say."""
