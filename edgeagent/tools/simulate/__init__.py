"""Simulations: the daemon's forecasts, plans and commands, run against simulated devices."""
