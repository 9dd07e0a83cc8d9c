"""The TOML config file as pydantic models."""

from edgeagent.settings.loading import load_settings, parse_settings
from edgeagent.settings.root import Settings

__all__ = ["Settings", "load_settings", "parse_settings"]
