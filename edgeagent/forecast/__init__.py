"""Forecasting methods behind one interface. Pure: no clock, no I/O."""
