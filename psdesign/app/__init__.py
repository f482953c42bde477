"""The local web page. All that it knows is in one folder, so a reload loses nothing."""
