"""What a design for direct supply is set beside: the baseline and the sensitivity."""
