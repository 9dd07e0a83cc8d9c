"""One daemon for each database."""

import fcntl
import os
from pathlib import Path

from edgeagent.core.errors import UserError


class Lock:
    """An advisory lock beside the database. The system drops it when the process ends, however it ends."""

    def __init__(self, database: Path) -> None:
        self._database = database
        self._descriptor: int | None = None

    def acquire(self) -> None:
        """Raises UserError if another daemon has it, and OSError if the disk allows no lock file."""
        if self._descriptor is not None:
            return
        path = Path(f"{self._database.resolve()}.lock")
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o644)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise UserError(
                f"another edgeagent is already running on {self._database}. Stop it first, "
                "or give this one its own history.path"
            ) from None
        self._descriptor = descriptor

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
