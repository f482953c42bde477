"""What each station can feed, its system curves, and their bounds."""
