"""Slots, series, units and the local calendar. Instants are Unix seconds everywhere."""
