"""The tables of the TOML config, as pydantic models. `edgeagent.config` reads a file into them."""

from edgeagent.settings.root import Settings

__all__ = ["Settings"]
