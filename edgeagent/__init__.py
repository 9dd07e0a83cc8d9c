"""Forecasts load, heat and gas, and schedules batteries, heat stores and loads.

The public Python interface is `edgeagent.api`.
"""
