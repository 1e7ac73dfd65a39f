"""Fresh values for columns that name rows, people or other entities."""

import uuid
from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import Identifier

if TYPE_CHECKING:
    from faker import Faker

Numbers = NDArray[np.int64]
_TRIES = 20  # for a value that is neither real nor taken; after them it gets the entity's number


def fresh_identifiers(identifier: Identifier, rows: range | Numbers, rng: np.random.Generator) -> pl.Series:
    """A UUID or a number after the table's greatest, for each of the rows' numbers."""
    if identifier.form == "uuid":
        return pl.Series([str(uuid.UUID(bytes=rng.bytes(16), version=4)) for _ in rows], dtype=pl.String)
    numbers = pl.Series(np.array(rows, np.int64) + identifier.last + 1)
    if identifier.form == "number":
        return numbers
    return identifier.prefix + numbers.cast(pl.String).str.zfill(identifier.digits)


class StandIns:
    """Values for some fresh entities, one for each of the `numbers`. An entity's name and e-mail address agree.

    None of them is among the `real` ones, which are in lower case.
    """

    def __init__(self, numbers: Numbers, real: Collection[str], rng: np.random.Generator) -> None:
        self._numbers, self._real, self._rng = numbers, real, rng

    def of(self, identifier: Identifier) -> pl.Series:
        match identifier.form:
            case "name":
                texts = list(map(" ".join, self._people))
            case "first_name" | "last_name":
                texts = [person[identifier.form == "last_name"] for person in self._people]
            case "email":  # the number makes it unique among requests too, and the domain is reserved for examples
                pairs = zip(self._people, self._numbers.tolist(), strict=True)
                texts = [f"{first}.{last}{n + 1}@example.org".lower().replace(" ", "") for (first, last), n in pairs]
            case "phone" | "address" | "company":
                method = {"phone": "basic_phone_number", "address": "street_address"}.get(identifier.form, "company")
                texts = [text for (text,) in self._invented(method)]
            case _:
                return fresh_identifiers(identifier, self._numbers, self._rng)
        return pl.Series(texts, dtype=pl.String)

    @cached_property
    def _faker(self) -> "Faker":
        from faker import Faker  # which is slow to import

        faker = Faker("en_US", use_weighting=False)
        faker.seed_instance(int(self._rng.integers(2**63)))
        return faker

    @cached_property
    def _people(self) -> list[tuple[str, ...]]:
        return self._invented("first_name", "last_name")

    def _invented(self, *methods: str) -> list[tuple[str, ...]]:
        """For each entity, what those methods of Faker give."""
        makers, found = [getattr(self._faker, method) for method in methods], dict[tuple[str, ...], None]()
        for number in self._numbers.tolist():
            for _ in range(_TRIES):
                parts = tuple(make() for make in makers)
                if parts not in found and not any(text.lower() in self._real for text in (*parts, " ".join(parts))):
                    break
            else:
                parts = tuple(f"{part} {number + 1}" for part in parts)
            found[parts] = None
        return list(found)
