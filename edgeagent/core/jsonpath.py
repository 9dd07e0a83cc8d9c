"""Evaluates JMESPath, with four extra functions and a fast path for the plain lookups most inputs use."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jmespath
from jmespath import exceptions, functions, visitor

from edgeagent.core.errors import suggestion

Search = Callable[[Any], Any]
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


def _add(*terms: Any) -> float | None:
    """The sum of numbers and lists of numbers, or None if any is missing."""
    numbers = [to_float(one) for term in terms for one in (term if type(term) is list else (term,))]
    return None if None in numbers or not numbers else sum(filter(None, numbers))


def _subtract(first: Any, second: Any) -> float | None:
    plus, minus = to_float(first), to_float(second)
    return None if plus is None or minus is None else plus - minus


class _Functions(functions.Functions):
    @functions.signature({"types": [], "variadic": True})
    def _func_add(self, *terms: Any) -> float | None:
        return _add(*terms)

    @functions.signature({"types": []}, {"types": []})
    def _func_subtract(self, first: Any, second: Any) -> float | None:
        return _subtract(first, second)

    @functions.signature({"types": []}, {"types": []})
    def _func_zip(self, first: Any, second: Any) -> list[list[Any]] | None:
        if type(first) is list and type(second) is list and len(first) == len(second):
            return [list(pair) for pair in zip(first, second, strict=True)]
        return None

    @functions.signature({"types": []})
    def _func_items(self, table: Any) -> list[list[Any]] | None:
        return [list(item) for item in table.items()] if type(table) is dict else None


_SIGNATURES: dict[str, Any] = _Functions.FUNCTION_TABLE
_INTERPRETER = visitor.TreeInterpreter(visitor.Options(custom_functions=_Functions()))


class JsonPath:
    """A compiled expression. `search` gives None where a document does not have what it asks for."""

    def __init__(self, expression: str) -> None:
        """Raises ValueError, with a message for the user, if the expression is not valid."""
        try:
            tree: _Node = jmespath.compile(expression).parsed
            for node in _nodes(tree):
                if node["type"] == "function_expression":
                    _check_call(node["value"], len(node["children"]))
        except (exceptions.JMESPathError, RecursionError) as error:
            place = f" at character {error.lex_position + 1}" if hasattr(error, "lex_position") else ""
            raise ValueError(
                f"is not JMESPath{place}. Write a path such as ENERGY.Power or phases[0].watts, and put "
                "a key with other characters in double quotes: '\"em:0\".power'"
            ) from None
        self.expression = expression
        self.search: Search = _compile(tree)
        self._steps = _steps(tree)

    def finds_null(self, document: Any) -> bool:
        """Whether a plain path leads to a `null`, rather than to no key at all."""
        return self._steps is not None and _walk(self._steps, math.nan, document) is None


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


def _steps(node: _Node) -> tuple[str | int, ...] | None:
    """The keys and indexes of a plain path such as `a.b[0]`, or None for any other expression."""
    if node["type"] in ("field", "index"):
        return (node["value"],)
    if node["type"] in ("identity", "current", "subexpression", "index_expression"):
        parts = [_steps(child) for child in node["children"]]
        return None if None in parts else tuple(step for part in parts for step in part or ())
    return None


def _walk(steps: tuple[str | int, ...], missing: Any, value: Any) -> Any:
    try:
        for step in steps:
            if type(value) is str:
                return missing
            value = value[step]
    except (LookupError, TypeError):
        return missing
    return value


def _compile(node: _Node) -> Search:
    if (steps := _steps(node)) is not None:
        return partial(_walk, steps, None)
    if node["type"] == "function_expression" and node["value"] in ("add", "subtract"):
        function: Callable[..., Any] = _add if node["value"] == "add" else _subtract
        terms = [_compile(child) for child in node["children"]]
        return lambda document: function(*[term(document) for term in terms])
    return partial(_interpret, node)


def _interpret(node: _Node, document: Any) -> Any:
    try:
        return _INTERPRETER.visit(node, document)
    except (ValueError, TypeError, ArithmeticError):  # a function or comparison met the wrong type
        return None
