"""One pumping station: pump curves, meeting a duty, bill of quantities and annual cost."""
