"""Slots, forecasts and state in SQLite."""
