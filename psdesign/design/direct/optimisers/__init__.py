"""The algorithms that choose pumps and flow splits for direct supply."""
