"""What every search with storage is made of: candidates, their runs, their tuning, and effort."""
