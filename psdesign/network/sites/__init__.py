"""Where stations may go, and what is special to boosters, wells and deliveries."""
