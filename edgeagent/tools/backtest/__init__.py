"""Backtests: the daemon's forecasters, run on past data and scored."""
