"""The public functions, each a short script of steps from the packages below."""
