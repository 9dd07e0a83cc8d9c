"""Reads passwords and keys from files or the environment on demand, so that settings never hold them."""

import json
import os
from pathlib import Path

from edgeagent.core.errors import UserError


def read_secret(key: str, file: Path | None, env: str | None, credential: str | None) -> str | None:
    """The secret from whichever source is set. `key` names it in errors, such as "mqtt.password"."""
    if env:
        if env not in os.environ:
            raise UserError(f"{key}_env: the environment variable {env} is not set")
        return os.environ[env]
    source = f"{key}_file"
    if credential:
        source = f"{key}_credential"
        if "CREDENTIALS_DIRECTORY" not in os.environ:
            raise UserError(
                f"{source}: no systemd credentials here. The service needs LoadCredential= in its unit. "
                "Other commands need its folder: sudo CREDENTIALS_DIRECTORY=/etc/edgeagent edgeagent ..."
            )
        file = Path(os.environ["CREDENTIALS_DIRECTORY"], credential)
    if file is None:
        return None
    try:
        raw = file.read_bytes()  # a password is too unlike prose to have its code page guessed
        return raw.decode(json.detect_encoding(raw)).strip("\r\n")
    except (OSError, UnicodeError) as error:
        raise UserError(
            f"{source}: cannot read {file}: {getattr(error, 'strerror', 'save it as UTF-8')}"
        ) from None
