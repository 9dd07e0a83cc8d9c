"""Prices and forecasts to an audited schedule. Pure: no clock, no I/O."""
