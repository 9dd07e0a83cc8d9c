"""What `--html` writes: a module for each command, which turns its result into a `Report`."""
