"""Evaluates JMESPath, with four extra functions."""

from collections.abc import Iterator
from typing import Any

import jmespath
from jmespath import exceptions, functions

from edgeagent.core.errors import suggestion

_Node = Any  # a node of jmespath's syntax tree


def to_float(value: Any) -> float | None:
    """The value of a JSON number, or else None. It may be in quotes, as several devices send it."""
    kind = type(value)
    if kind is float or kind is int or (kind is str and "_" not in value):
        try:
            return float(value)
        except (ValueError, OverflowError):
            pass
    return None


class _Functions(functions.Functions):
    @functions.signature({"types": [], "variadic": True})
    def _func_add(self, *terms: Any) -> float | None:
        """The sum of numbers and lists of numbers, or None if any is missing."""
        numbers = [to_float(one) for term in terms for one in (term if type(term) is list else (term,))]
        return None if None in numbers or not numbers else sum(filter(None, numbers))

    @functions.signature({"types": []}, {"types": []})
    def _func_subtract(self, first: Any, second: Any) -> float | None:
        plus, minus = to_float(first), to_float(second)
        return None if plus is None or minus is None else plus - minus

    @functions.signature({"types": []}, {"types": []})
    def _func_zip(self, first: Any, second: Any) -> list[list[Any]] | None:
        if type(first) is list and type(second) is list and len(first) == len(second):
            return [list(pair) for pair in zip(first, second, strict=True)]
        return None

    @functions.signature({"types": []})
    def _func_items(self, table: Any) -> list[list[Any]] | None:
        return [list(item) for item in table.items()] if type(table) is dict else None


_SIGNATURES: dict[str, Any] = _Functions.FUNCTION_TABLE
_OPTIONS = jmespath.Options(custom_functions=_Functions())
_NULL = object()


class JsonPath:
    """A compiled expression."""

    def __init__(self, expression: str) -> None:
        """Raises ValueError, with a message for the user, if the expression is not valid."""
        try:
            self._compiled = jmespath.compile(expression)
            for node in _nodes(self._compiled.parsed):
                if node["type"] == "function_expression":
                    _check_call(node["value"], len(node["children"]))
        except (exceptions.JMESPathError, RecursionError) as error:
            place = f" at character {error.lex_position + 1}" if hasattr(error, "lex_position") else ""
            raise ValueError(
                f"is not JMESPath{place}. Write a path such as ENERGY.Power or phases[0].watts, and put "
                "a key with other characters in double quotes: '\"em:0\".power'"
            ) from None
        self.expression = expression

    def search(self, document: Any) -> Any:
        """None where the document does not have what the expression asks for."""
        try:
            return self._compiled.search(document, _OPTIONS)
        except (ValueError, TypeError, ArithmeticError):  # a function or comparison met the wrong type
            return None

    def finds_null(self, document: Any) -> bool:
        """Whether the expression leads to a `null`, rather than to no key at all."""
        try:
            return self.search(_with_nulls_marked(document)) is _NULL
        except RecursionError:
            return False


def _with_nulls_marked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_nulls_marked(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_nulls_marked(each) for each in value]
    return _NULL if value is None else value


def _nodes(tree: _Node) -> Iterator[_Node]:
    yield tree
    for child in tree["children"]:
        if isinstance(child, dict):
            yield from _nodes(child)


def _check_call(name: str, given: int) -> None:
    if name not in _SIGNATURES:
        raise ValueError(f"JMESPath has no function {name}().{suggestion(name, _SIGNATURES)}")
    wanted = _SIGNATURES[name]["signature"]
    if given < len(wanted) or (given > len(wanted) and not wanted[-1].get("variadic")):
        raise ValueError(f"{name}() takes {len(wanted)} arguments, not {given}")
