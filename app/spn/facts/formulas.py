"""Reading the arithmetic of a rule's text. It is parsed, and never evaluated as code."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from app.core.columns import unknown_column
from app.spn.facts.kinds.equations import FUNCTIONS, Transform

_MOST_DEPTH, _MOST_TOKENS = 20, 4000
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Variable(NamedTuple):
    place: int
    transform: Transform | None = None


Monomial = tuple[tuple[Variable, float], ...]  # each with its power; a constant has none
Polynomial = dict[Monomial, float]
Token = Variable | float | str


def tokens_of(text: str, places: Mapping[str, int]) -> list[Token]:
    """Names may hold spaces and signs, so the longest that fits is taken."""
    names = "|".join(
        re.escape(name) + r"(?!\w)" * name[-1:].isalnum() for name in sorted(places, key=len, reverse=True)
    )
    functions = {function: transform for transform, function in FUNCTIONS.items()}
    pattern = rf"\s*(?:({'|'.join(functions)})\(({names})\)|({names})|({_NUMBER})|(\*\*|[<>=]=?|[-+*/^()])|(\w+|\S))"
    found = list[Token]()
    for function, argument, name, number, sign, other in re.findall(pattern, text):
        if other:
            raise ValueError(unknown_column(other, places).detail)
        if argument or name:
            found.append(Variable(places[argument or name], functions.get(function)))
        else:
            found.append(float(number) if number else {"**": "^", "==": "="}.get(sign, sign))
    if len(found) > _MOST_TOKENS:
        raise ValueError("It is too long.")
    return found


def added(first: Polynomial, second: Polynomial, sign: float) -> Polynomial:
    sums = {term: first.get(term, 0) + sign * second.get(term, 0) for term in (*first, *second)}
    return {term: weight for term, weight in sums.items() if weight}


def times(first: Monomial, second: Monomial, power: float) -> Monomial:
    """The first, times the second to that power."""
    powers = dict(first)
    for variable, own in second:
        powers[variable] = powers.get(variable, 0) + power * own
    return tuple((variable, own) for variable, own in powers.items() if own)


def _scaled(polynomial: Polynomial, factor: Polynomial, power: float) -> Polynomial:
    if len(factor) != 1:
        raise ValueError("It can be a sum of columns or a product of them, but not both.")
    ((monomial, weight),) = factor.items()
    return {times(term, monomial, power): own * math.pow(weight, power) for term, own in polynomial.items()}


class _Parser:
    """Recursive descent, which multiplies out as it goes."""

    def __init__(self, tokens: list[Token]) -> None:
        self.pending = tokens[::-1]

    def sum(self, depth: int) -> Polynomial:
        found, sign = Polynomial(), self._take("+", "-") or "+"
        while sign:
            found, sign = added(found, self._product(depth), 1 if sign == "+" else -1), self._take("+", "-")
        return found

    def _product(self, depth: int) -> Polynomial:
        found = self._power(depth)
        while sign := self._take("*", "/"):
            other = self._power(depth)
            found = (
                _scaled(other, found, 1)
                if sign == "*" and len(other) != 1
                else _scaled(found, other, 1 if sign == "*" else -1)
            )
        return found

    def _power(self, depth: int) -> Polynomial:
        base = self._atom(depth)
        if not self._take("^"):
            return base
        sign, power = -1 if self._take("-") else 1, self._atom(depth)
        if power.keys() != {()}:
            raise ValueError("A power must be a number.")
        return _scaled({(): 1}, base, sign * power[()])

    def _atom(self, depth: int) -> Polynomial:
        token = self.pending.pop() if self.pending else "the end"
        if not isinstance(token, str):
            return {((token, 1),): 1} if isinstance(token, Variable) else added({}, {(): token}, 1)
        if token != "(" or depth == _MOST_DEPTH:
            raise ValueError(f"A column or a number must come before {token if token == 'the end' else repr(token)}.")
        found = self.sum(depth + 1)
        if not self._take(")"):
            raise ValueError("A bracket is not closed.")
        return found

    def _take(self, *signs: str) -> str:
        return str(self.pending.pop()) if self.pending and self.pending[-1] in signs else ""


def polynomial_of(tokens: list[Token]) -> Polynomial:
    found = (parser := _Parser(tokens)).sum(0)
    if parser.pending:
        raise ValueError("A sign is missing between two terms, or a bracket is one too many.")
    return found
