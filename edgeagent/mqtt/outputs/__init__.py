"""Sends each asset's command in its device's own topic and payload."""

from edgeagent.mqtt.outputs.sending import Outputs

__all__ = ["Outputs"]
