"""Backtests and simulations: the daemon's forecasters and cycle, driven by a file."""
