"""Forecasting methods behind one interface. Pure: no clock, no I/O."""

from edgeagent.forecast.model import Model
from edgeagent.forecast.service import fit, predict

__all__ = ["Model", "fit", "predict"]
