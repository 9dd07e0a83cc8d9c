"""What the commands need and the daemon does not. The daemon never imports this package."""
