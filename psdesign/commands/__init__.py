"""The functions behind the commands, which join the layers into whole jobs."""
