"""Where the systemd service keeps its files. install.sh and the unit name the same places."""

from pathlib import Path

CONFIG = Path("/etc/edgeagent/site.toml")
STATE_FOLDER = Path("/var/lib/edgeagent")  # the only one that the unit lets it write to


def installed_config() -> Path | None:
    """The service's config, if this machine has one, or has one that only root may see."""
    try:
        CONFIG.stat()
    except PermissionError:
        return CONFIG
    except OSError:
        return None
    return CONFIG


def default_history(config_folder: Path) -> Path:
    """The database of a config that names none, as a path from the config's folder.

    It is beside the config. The service cannot write there, so its own is in its state folder.
    """
    name = Path("history.db")
    if config_folder.resolve() == CONFIG.parent.resolve() and not (config_folder / name).exists():
        return STATE_FOLDER / name
    return name
