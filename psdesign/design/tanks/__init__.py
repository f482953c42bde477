"""The search for networks with storage, which chooses the pumps and how they run together."""
