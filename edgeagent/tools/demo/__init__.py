"""A broker and a simulated home for trying the daemon."""
