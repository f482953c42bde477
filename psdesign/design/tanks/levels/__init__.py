"""The search for pumps together with the level controls that run them."""
