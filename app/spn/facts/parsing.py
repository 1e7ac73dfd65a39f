"""From a rule's text to the rule. What the text leaves open, such as a tolerance, comes later from the rows."""

import re
from typing import get_args

from pydantic import TypeAdapter, ValidationError

from app.core.columns import Column, modelled, unknown_column
from app.core.errors import Invalid
from app.spn.facts.formulas import Polynomial, Variable, added, polynomial_of, times, tokens_of
from app.spn.facts.kinds.applies import value_text
from app.spn.facts.kinds.base import Columns
from app.spn.facts.kinds.date_parts import Part
from app.spn.facts.rules import Rule

Fields = dict[str, object]

_RULE: TypeAdapter[Rule] = TypeAdapter(Rule)
_PART = rf"(?P<part>{'|'.join(get_args(Part))})\((?P<date>NAME)(?: (?P<sign>[-+]) (?P<hours>[\d.]+) hours)?\)"
_CONDITION = r"(?P<source>NAME) (?P<test>is other than|is|[<>]=?) (?P<keys>.+)"
_EXAMPLES = "such as 'total = price * quantity', 'end >= start' or 'city determines country'"


class _Reader:
    def __init__(self, all_columns: Columns) -> None:
        self._columns, self._all_names = modelled(all_columns), [column.name for column in all_columns]
        # An ignored column has no place, but must be known by its name for the error to say so.
        self._places = {name: -1 - at for at, name in enumerate(self._all_names)}
        self._places |= {column.name: place for place, column in enumerate(self._columns)}
        self._names = "|".join(map(re.escape, sorted(self._places, key=len, reverse=True)))

    def fields(self, text: str) -> Fields:
        def spelt(pattern: str) -> re.Match[str] | None:
            return re.fullmatch(pattern.replace("NAME", self._names), text, re.DOTALL)

        if found := spelt(rf"(?P<own>NAME) ?= ?{_PART}") or spelt(rf"{_PART} determines (?P<own>NAME)"):
            return self._date_part(found)
        if found := spelt(rf"(?P<own>NAME) (?:applies only|is (?P<blank>.+) exactly) where {_CONDITION}"):
            return self._applies(found)
        if found := spelt(r"(NAME) is a (?:time|date) as (hhmm|yyyymmdd)"):
            return {"kind": "packed", "places": [self._place(found[1])], "packing": found[2]}
        if text.endswith(" make a date"):
            return {
                "kind": "calendar",
                "places": list(map(self._place, self._listed(text.removesuffix(" make a date")))),
            }
        if text.endswith(" is a key"):
            names = self._listed(text.removesuffix(" is a key"))
            places = [self._places[name] for name in names if self._places[name] >= 0]
            return {"kind": "key", "places": places, "entities": [name for name in names if self._places[name] < 0]}
        if found := spelt(r"(NAME) determines (NAME)") or re.fullmatch(r"(.+) determines (.+)", text):
            return {
                "kind": "determines",
                "places": list(map(self._place, found.groups())),
                "keys": [0],
                "values": [None],
            }
        return self._formula(text)

    def _place(self, name: str) -> int:
        if name not in self._places:
            raise ValueError(unknown_column(name, self._places).detail)
        if self._places[name] < 0:
            raise ValueError(f"Column {name!r} is ignored, so no rule can be about it.")
        return self._places[name]

    def _listed(self, text: str) -> list[str]:
        names = re.findall(rf"({self._names}|[^,]+)(?:, ?|$)", text)
        for name in set(names) - self._places.keys():
            self._place(name)
        return names

    def _date_part(self, found: re.Match[str]) -> Fields:
        places, hours = (
            [self._place(found["date"]), self._place(found["own"])],
            float((found["sign"] or "") + (found["hours"] or "0")),
        )
        is_packed, of_clock = self._columns[places[0]].type == "integer", found["part"] in ("hour", "minute")
        table = [0] * (found.start("own") > 0)
        fields = {
            "kind": "date_part",
            "places": places,
            "part": found["part"],
            "hours": hours,
            "keys": table,
            "values": table,
        }
        return fields | {"packing": ("hhmm" if of_clock else "yyyymmdd") if is_packed else None}

    def _applies(self, found: re.Match[str]) -> Fields:
        places = [self._place(found["source"]), self._place(found["own"])]
        (source, own), test, is_gap = (self._columns[place] for place in places), found["test"], found["blank"] is None
        keys, side = _values(source, found["keys"]), 0
        if test[0] in "<>":
            side = (1 if test[0] == ">" else -1) * (-1 if is_gap else 1)
            if test.endswith("=") == is_gap:  # the key is the last value that is blank
                keys = [keys[0] + side * (source.step or 1e-9 * (abs(keys[0]) + 1))]
        elif (test == "is") == is_gap:
            every = range(len(source.categories)) if source.categories else _whole_range(source)
            keys = sorted(set(map(float, every)) - set(keys))
        blank = None if is_gap else _values(own, found["blank"])[0]
        return {"kind": "applies", "places": places, "keys": keys, "side": side, "blank": blank}

    def _formula(self, text: str) -> Fields:
        tokens = tokens_of(text, self._places)
        for place in (token.place for token in tokens if isinstance(token, Variable) and token.place < 0):
            self._place(self._all_names[-1 - place])
        signs = [at for at, token in enumerate(tokens) if token in ("=", "<", "<=", ">", ">=")]
        if len(signs) != 1:
            raise ValueError(f"A rule is spelt as a model's are, {_EXAMPLES}.")
        left, sign, right = tokens[: signs[0]], str(tokens[signs[0]]), tokens[signs[0] + 1 :]
        if sign == "=":
            return _equation(added(polynomial_of(left), polynomial_of(right), -1))
        places = [token.place for token in (*left, *right) if isinstance(token, Variable)]
        if not len(left) == len(right) == 1 or len(places) != 2:
            raise ValueError("An order is of two columns. To bound one, declare its min or max.")
        return {"kind": "order", "places": places[:: 1 if ">" in sign else -1], "strict": "=" not in sign}


def _whole_range(column: Column) -> range:
    if column.type != "integer" or not column.seen or column.seen[1] - column.seen[0] > 1000:
        raise ValueError(f"Column {column.name!r} has many values, so compare it with < or >.")
    return range(int(column.seen[0]), int(column.seen[1]) + 1)


def _values(column: Column, text: str) -> list[float]:
    """Those that the text lists, with "or" between them."""
    codes = {value_text(column, code): float(code) for code in range(len(column.categories))}
    known = "".join(f"{re.escape(label)}|" for label in sorted(codes, key=len, reverse=True))
    parts = re.findall(rf"({known}.+?)(?: or |$)", text, re.DOTALL)
    for part in parts:
        if part not in codes and (codes or not re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", part)):
            raise ValueError(f"Column {column.name!r} has no value {part[:100]!r}.")
    return sorted(codes[part] if codes else float(part) - column.offset for part in parts)


def _equation(zero: Polynomial) -> Fields:
    """The equation for the first column that is named."""
    terms = [term for term in zero if term]
    if all(len(term) == 1 and term[0][1] == 1 for term in terms) and terms:
        variables, scale = [term[0][0] for term in terms], -zero[terms[0]]
        kind, weights, constant = "linear", [zero[term] / scale for term in terms[1:]], zero.get((), 0) / scale + 0.0
    elif len(zero) == 2:
        (first, weight), (second, other) = sorted(zero.items(), key=lambda item: not item[0])
        (subject, power), *rest = times(first, second, -1)
        kind, variables, weights = "product", [subject, *(own for own, _ in rest)], [-own / power for _, own in rest]
        constant = (-other / weight) ** (1 / power)
    else:
        raise ValueError("It can be a sum of columns or a product of them, but not both.")
    if len(variables) < 2:
        raise ValueError("An equation is of two columns or more.")
    places, transforms = zip(*variables, strict=True)
    fields = {"kind": kind, "places": places, "weights": weights, "constant": constant, "transforms": transforms}
    return fields | {"rounded": [True] * len(places)}


def parse_rule(text: str, all_columns: Columns, where: str) -> Rule:
    """`where` is the field that has the text."""
    try:
        rule = _RULE.validate_python(_Reader(all_columns).fields(text.strip()))
        if len(set(rule.places)) < len(rule.places):
            raise ValueError("It names a column twice.")
        if not rule.suits(modelled(all_columns)):
            raise ValueError("Its columns are not of the types that it needs: labels have no order, and no sum.")
    except (ValueError, ArithmeticError) as error:
        cause = "Its numbers or values make no rule." if isinstance(error, ValidationError | ArithmeticError) else error
        raise Invalid("invalid_rule", f"{where}: {text[:200]!r} is no rule. {cause}") from None
    return rule
