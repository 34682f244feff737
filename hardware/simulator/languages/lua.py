"""The little of Lua that a client sends to a TSP instrument line by line: assignments and calls."""

import re
from collections.abc import Callable
from dataclasses import dataclass

Value = float | bool | str | None

SYNTAX_ERROR, RUNTIME_ERROR = -285, -286

_TOKEN = re.compile(
    r"\s*(?:(?P<number>-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\w.])|(?P<name>[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*)"
    r"|\"(?P<text>[^\"]*)\"|(?P<mark>[=(),;]))",
    re.ASCII,
)
_WORDS: dict[str, Value] = {"true": True, "false": False, "nil": None}
_DEEPEST = 20


class LuaError(Exception):
    """A line stops with this code."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


@dataclass(frozen=True)
class Expression:
    """A constant if `name` is empty, a call if it has `arguments`, and otherwise a variable."""

    name: str = ""
    value: Value = None
    arguments: "tuple[Expression, ...] | None" = None


@dataclass(frozen=True)
class Statement:
    """An assignment, or a call where there are no `targets`."""

    targets: tuple[str, ...]
    values: tuple[Expression, ...]


def statements(line: str) -> list[Statement]:
    """All of a line, because a syntax error anywhere in it runs none of it."""
    tokens, place, line = [], 0, line.rstrip()
    while place < len(line):
        if not (match := _TOKEN.match(line, place)):
            raise LuaError(SYNTAX_ERROR)
        tokens.append((str(match.lastgroup), match[str(match.lastgroup)]))
        place = match.end()
    tokens.reverse()

    def takes(mark: str) -> bool:
        return tokens[-1:] == [("mark", mark)] and bool(tokens.pop())

    def expression(depth: int) -> Expression:
        kind, text = tokens.pop() if tokens else ("mark", "")
        if kind == "mark" or depth > _DEEPEST:
            raise LuaError(SYNTAX_ERROR)
        if kind != "name" or text in _WORDS:
            return Expression(
                value=float(text) if kind == "number" else text if kind == "text" else _WORDS[text]
            )
        if not takes("("):
            return Expression(text)
        if takes(")"):
            return Expression(text, arguments=())
        arguments = listed(depth + 1)
        if not takes(")"):
            raise LuaError(SYNTAX_ERROR)
        return Expression(text, arguments=arguments)

    def listed(depth: int = 0) -> tuple[Expression, ...]:
        found = [expression(depth)]
        while takes(","):
            found.append(expression(depth))
        return tuple(found)

    found = []
    while tokens:
        left = listed()
        if all(each.name and each.arguments is None for each in left) and takes("="):
            found.append(Statement(tuple(each.name for each in left), listed()))
        elif len(left) == 1 and left[0].arguments is not None:
            found.append(Statement((), left))
        else:
            raise LuaError(SYNTAX_ERROR)
        takes(";")
    return found


def evaluated(
    expressions: tuple[Expression, ...],
    read: Callable[[str], Value],
    call: Callable[[str, list[Value]], list[Value]],
) -> list[Value]:
    """Only the last expression of a list can give several values."""
    values: list[Value] = []
    for place, each in enumerate(expressions, 1):
        if each.arguments is None:
            values.append(read(each.name) if each.name else each.value)
        else:
            results = call(each.name, evaluated(each.arguments, read, call))
            values += results if place == len(expressions) else [*results, None][:1]
    return values
