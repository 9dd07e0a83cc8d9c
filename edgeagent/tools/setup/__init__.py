"""Help with setting up: what is on a broker, and whether the configured inputs look right."""
