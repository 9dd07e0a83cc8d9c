"""Logs the trace of an internal fault once, however often the fault comes back."""

import logging
import traceback

log = logging.getLogger(__name__)

_logged: set[tuple[object, ...]] = set()


def log_once(what: str, error: BaseException) -> None:
    """Two faults are the same if they have the same type and were raised by way of the same lines."""
    places = ((frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__))
    if (fault := (type(error), *places)) not in _logged:
        _logged.add(fault)
        log.error("%s. Please report this trace; it is logged only once", what, exc_info=error)
