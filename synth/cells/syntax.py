"""The syntax of Liberty files: groups with attributes, and Boolean expressions."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ...core import InputError

# A string, a mark or a word. Comments and continued lines match too, but capture nothing.
_TOKEN = re.compile(r'/\*.*?\*/|//[^\n]*|\\\s|("[^"]*"|[(){};]|[^\s(){};:,"\\]+|:)', re.S)
_NAME = r"[A-Za-z_]\w*(?:\[\d+\])?"


@dataclass
class Group:
    """`kind (names) { … }`. An attribute is a list of words, without their quotes."""

    kind: str
    names: list[str]
    attributes: dict[str, list[str]] = field(default_factory=dict)
    children: list["Group"] = field(default_factory=list)

    def get(self, attribute: str, default: str = "") -> str:
        return " ".join(self.attributes.get(attribute, ())) or default

    def each(self, *kinds: str) -> Iterator["Group"]:
        return (child for child in self.children if child.kind in kinds)


def parse(text: str) -> Group:
    """The first `library` group of a text whose braces match."""
    tokens = iter(filter(None, _TOKEN.findall(text)))
    stack, word, last = [Group("", [])], "", ("", list[str]())
    for token in tokens:
        if token == ":":
            stack[-1].attributes[word] = [next(tokens, "").strip('"')]
        elif token == "(":
            # A colon is left alone here, since it may be part of a range such as D[7:0].
            inside = " ".join(iter(lambda: next(tokens, ")"), ")")).replace(" : ", ":")
            last = word, [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', inside)]
            stack[-1].attributes[word] = last[1]
        elif token == "{":
            stack[-1].attributes.pop(last[0], None)
            stack[-1].children.append(group := Group(*last))
            stack.append(group)
        elif token == "}":
            del stack[max(1, len(stack) - 1) :]
        else:
            word = token
    return next(stack[0].each("library"), Group("library", []))


@dataclass(frozen=True)
class Expression:
    """An operator among `!`, `&`, `|` and `^` with its operands, or else a pin or a constant."""

    head: str
    operands: tuple["Expression", ...] = ()

    @cached_property
    def pins(self) -> frozenset[str]:
        if not self.operands:
            return frozenset({self.head} - {"0", "1"})
        return frozenset().union(*(each.pins for each in self.operands))

    def value(self, levels: Mapping[str, bool]) -> bool:
        values = [each.value(levels) for each in self.operands]
        match self.head:
            case "!":
                return not values[0]
            case "&":
                return all(values)
            case "|":
                return any(values)
            case "^":
                return sum(values) % 2 == 1
        return levels.get(self.head, self.head == "1")

    def verilog(self, name: Callable[[str], str] = str) -> str:
        parts = [each.verilog(name) for each in self.operands]
        if not parts:
            return name(self.head) if self.pins else f"1'b{self.head}"
        return f"(~{parts[0]})" if self.head == "!" else f"({f' {self.head} '.join(parts)})"


def expression(text: str) -> Expression | None:
    """None for no text. In Liberty, `^` binds before "and", which a space may stand for."""
    tokens = re.findall(rf"{_NAME}|[^\s\\]", text)[::-1]
    unreadable = InputError(f"the expression {text[:80]!r} cannot be read. Copy the file again.")

    def takes(marks: str) -> bool:
        return bool(tokens and tokens[-1] in marks and tokens.pop())

    def chain(
        head: str, operand: Callable[[], Expression], goes_on: Callable[[], bool]
    ) -> Expression:
        operands = [operand()]
        while goes_on():
            operands.append(operand())
        return Expression(head, tuple(operands)) if operands[1:] else operands[0]

    def either() -> Expression:
        return chain("|", both, lambda: takes("|+"))

    def both() -> Expression:
        return chain("&", one_of, lambda: takes("&*") or bool(tokens and tokens[-1] not in "|+)"))

    def one_of() -> Expression:
        return chain("^", single, lambda: takes("^"))

    def single() -> Expression:
        if takes("!"):
            return Expression("!", (single(),))
        if takes("("):
            found = either()
            if not takes(")"):
                raise unreadable
        elif tokens and re.fullmatch(rf"{_NAME}|0|1", tokens[-1]):
            found = Expression(tokens.pop())
        else:
            raise unreadable
        return Expression("!", (found,)) if takes("'") else found

    found = either() if tokens else None
    if tokens:
        raise unreadable
    return found
