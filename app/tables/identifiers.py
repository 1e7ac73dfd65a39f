"""Columns that name rows, people or other entities, and how their values are spelt."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import Column, Identifier, PersonalForm
from app.tables.flat_names import unnamed
from app.tables.typing.unmodelled import is_named_like_identifier
from app.tables.typing.words import Words

_DISTINCT = 0.9  # a table may repeat a few rows
_LARGEST = 10**18
_LONGEST_PREFIX = 40
_UUID = r"^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$"
_FEW, _MANY = 12, 100  # values: so few are a list of kinds whatever their name, and so many codes need no name
_MOSTLY, _LOOKED_AT = 0.9, 1000

# Of a column's name in lower case, with a space between its words.
_ROLE = (
    "(customer|client|patient|user|member|employee|person|student|pupil|teacher|author|owner|driver|guest|passenger"
    "|player|doctor|nurse|manager|agent|waiter|seller|buyer|contact|subject|participant|respondent|applicant|donor)"
)
_FORMS_BY_NAME: dict[PersonalForm, str] = {
    "email": r"(.* )?e ?mail( address)?",
    "phone": r"(.* )?((tele|cell)?phone|mobile|fax|tel)( number| no)?",
    "first_name": r"(.* )?(first|given|fore|middle) ?name",
    "last_name": r"(.* )?(last|family|sur|maiden) ?name",
    "name": rf"({_ROLE}|full)? ?name|{_ROLE}",
    "address": r"((home|street|postal|billing|shipping|mailing) )?address( line)?( \d)?",
    "company": r"(company|employer|supplier|vendor|merchant)( name)?",
}
_ENTITY_NAME = re.compile(rf"{_ROLE}( ?id)?|ssn|iban|passport|account|login|household|family|device|ip( address)?")
_CLASSIFICATION_NAME = re.compile(
    r"\b(zip|post(al)?|zipcode|postcode|icd\d*|diag\w*|country|state|county|region|area|airport|currency|language"
    r"|status|type|class|category|error|reason|industry|occupation|week|month|year|day|city|town|place|station|district"
    r"|neighbou?rhood|location|product|item|model|brand|species|title)\b"
)
_EMAIL, _PHONE = r"^[^@\s]+@[^@\s]+\.\w+$", r"^\+?[\d(][\d ()./-]{7,}\d$"
_FULL_NAME = r"^\p{Lu}[\p{Ll}'-]+,?( \p{Lu}[\p{L}.'-]*){1,2}$"
_CODE = r"^[\w#/.-]*\d[\w#/.-]*$"


def identifier_of(name: str, cells: pl.Series, words: Words | None = None) -> Identifier | None:
    """For an ignored column. None if its values repeat, or are words rather than codes.

    `words` are those of the cells, if they are at hand.
    """
    words, is_named = words or Words.of(unnamed(cells)), is_named_like_identifier(name)
    if not words.present:
        return Identifier("text", prefix=f"{name[:_LONGEST_PREFIX]}-") if is_named else None
    texts = words.texts.unique()
    if len(texts) < _DISTINCT * words.present or (not is_named and texts.str.contains(r"\s|^-?\d*[.,]\d+$").any()):
        return None
    return _numbered(name, texts)


def _numbered(name: str, texts: pl.Series) -> Identifier:
    """UUIDs, or numbers under the prefix that most of the `texts` have."""
    if texts.str.contains(_UUID).all():
        return Identifier("uuid")
    parts = texts.str.extract_groups(r"^(?<prefix>.*?)(?<number>[0-9]{1,17})$").struct.unnest()
    shared = parts["prefix"].drop_nulls().value_counts(sort=True)
    is_numbered = shared.height and shared[0, 1] > len(texts) / 2 and len(shared[0, 0]) <= _LONGEST_PREFIX
    prefix = shared[0, 0] if is_numbered else f"{name[:_LONGEST_PREFIX]}-"
    numbers = parts.filter(prefix=prefix)["number"]
    padded = numbers.filter(numbers.str.contains("^0."))
    last, digits = max(numbers.cast(pl.Int64), default=0), max(padded.str.len_bytes(), default=0)
    return Identifier("text" if prefix or digits else "number", last, prefix, digits)


def entity_identifier(column: Column, texts: pl.Series) -> Identifier | None:
    """None unless the column names people or other entities, going by its name and its distinct values, the `texts`."""
    if column.personal is False or texts.is_empty():
        return None
    name = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name))).lower()
    some = (
        texts.sort().gather_every(len(texts) // _LOOKED_AT + 1) if len(texts) < 100 * _LOOKED_AT else texts[:_LOOKED_AT]
    )

    def are(pattern: str) -> bool:
        return bool(some.str.contains(pattern).sum() >= _MOSTLY * len(some))

    if are(_EMAIL):
        return Identifier("email")
    if len(texts) <= _FEW and not column.personal:
        return None
    form = next((form for form, pattern in _FORMS_BY_NAME.items() if re.fullmatch(pattern, name)), None)
    if form and (are(_PHONE) and not are(r"^\d+$") if form == "phone" else not are(_CODE)):
        return Identifier(form)
    is_classification = _CLASSIFICATION_NAME.search(name) and not column.personal and not name.endswith(" id")
    if (column.personal or len(texts) >= _MANY) and are(_FULL_NAME) and not is_classification:
        return Identifier("name")
    is_named = form or is_named_like_identifier(column.name) or _ENTITY_NAME.fullmatch(name)
    are_codes = len(texts) >= _MANY and are(_CODE) and not are(r"^[-\d.]+$")
    return (
        _numbered(column.name, texts) if (column.personal or is_named or are_codes) and not is_classification else None
    )


def group_numbers(words: Words) -> NDArray[np.float64]:
    """For each row a number that stands for its value, or NaN."""
    return words.spread(words.texts.rank("dense").cast(pl.Float64) - 1).to_numpy()


def is_sound(identifier: Identifier) -> bool:
    """Of an imported model."""
    is_short = len(identifier.prefix) <= _LONGEST_PREFIX + 1 and 0 <= identifier.digits < 20
    return is_short and 0 <= identifier.last < _LARGEST
