"""Remembers the results of pure functions, for a run that makes many forecasts and plans in a row.

Only within `remembering()`. The daemon has time to spare and no memory, so it keeps nothing.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import is_dataclass
from functools import wraps
from typing import Any, TypeVar, TypeVarTuple

import numpy as np

_Args = TypeVarTuple("_Args")
_Result = TypeVar("_Result")
_results = ContextVar[defaultdict[object, dict[Hashable, Any]] | None]("results", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    token = _results.set(defaultdict(dict))
    try:
        yield
    finally:
        _results.reset(token)


def memoised(size: int) -> Callable[[Callable[[*_Args], _Result]], Callable[[*_Args], _Result]]:
    """As `lru_cache`, but arrays, dicts and dataclasses are compared by their contents.

    Callers share a result, so none may change it.
    """

    def decorate(function: Callable[[*_Args], _Result]) -> Callable[[*_Args], _Result]:
        @wraps(function)
        def remembered(*args: *_Args) -> _Result:
            if (results := _results.get()) is None:
                return function(*args)
            own, key = results[function], tuple(map(_key, args))
            found: _Result = own.pop(key, None)
            own[key] = found = function(*args) if found is None else found
            if len(own) > size:
                del own[next(iter(own))]
            return found

        return remembered

    return decorate


def _key(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.char, value.tobytes()
    if isinstance(value, (float, int)):
        return value
    if isinstance(value, dict):
        return tuple((name, _key(each)) for name, each in value.items())
    return (type(value), _key(vars(value))) if is_dataclass(value) else value
