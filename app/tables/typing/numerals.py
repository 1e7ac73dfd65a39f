"""Numbers as people write them: decimal commas, thousands separators, units and accountants' minus signs."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from app.core.errors import Invalid
from app.tables.source import DRAWN_BY_HAND, Context
from app.tables.spelling import MISSING_AMONG_LABELS, shown

EXACT_INTEGERS = 2**53
ZERO_PADDED = r"^0[0-9]+$"

_SAMPLE_CELLS = 10_000
_GROUPED = r"[1-9][0-9]{0,2}(?:%s[0-9]{3})+"
_INDIAN_GROUPS = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
_TYPOGRAPHY = dict(zip("０１２３４５６７８９．，＋－−–\xa0\u202f\u2009’", "0123456789.,+---   '", strict=True))
CURRENCY = r"[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|SEK|NOK|DKK|PLN|CZK|BRL|kr\.?|Rs\.?|zł|Kč"
_WITH_UNIT = (
    rf"^(?<sign>[-+(]?) ?(?<before>(?:{CURRENCY})?) ?(?<number>[-+(]?[0-9.,](?:[0-9.,' ]*[0-9])?[-)]?)"
    r"(?<after>[^\d)]{0,12}|\D{0,5}\(\D{1,8}\))(?<close>\)?)$"
)
_LEDGER = r"^(\p{Sc}?[0-9](?:[0-9.,' ]*[0-9])?) ?(?:%s)$"
# The letters that statistics offices put after a figure: provisional, estimated, break in series and so on.
_FLAGGED = (
    r"^(?<number>[-+]?[0-9](?:[0-9.,' ]*[0-9])?%?)"
    r"(?: +[bcdefnprsuz]{1,3}| +[EPRF]| ?[(\[][a-zA-Z]{1,2}[)\]]| ?[*†‡]{1,3})$|^(?<glued>[-+]?[0-9]+[.,][0-9]+)[pre]$"
)


@dataclass(frozen=True)
class Numerals:
    """Texts rewritten as plain numbers, or null where they are none, and the liberties that this took."""

    plain: pl.Series
    decimal: str | None = None
    thousands: str | None = None
    remark: str | None = None


def guess_decimal(columns: list[pl.Series], context: Context) -> str | None:
    """The decimal mark that the options give, or that a sample of the file leaves no doubt about."""
    if (given := _given_decimal(context)) or context.detected["format"] not in DRAWN_BY_HAND:
        return given
    rows = min(200, max(10, _SAMPLE_CELLS // len(columns)))
    texts = [column.drop_nulls().head(rows).alias("") for column in columns if column.dtype == pl.String]
    if not texts:
        return None
    words = _plain_typography(pl.concat(texts, rechunk=True).str.strip_chars())
    point, comma = _rewrite(words, ".", context).is_not_null(), _rewrite(words, ",", context).is_not_null()
    owner = np.repeat(np.arange(len(texts)), [len(text) for text in texts])
    cells = pl.DataFrame({"owner": owner, "point": point, "comma": comma})
    cells = cells.filter(~words.is_in(list(MISSING_AMONG_LABELS)))
    numeric = cells.filter((pl.col("point") | pl.col("comma")).mean().over("owner") > 0.7)
    points, commas = (numeric["point"] & ~numeric["comma"]).any(), (numeric["comma"] & ~numeric["point"]).any()
    if points:
        return "."
    return "," if commas else None


def read_numerals(words: pl.Series, name: str, file_decimal: str | None, context: Context) -> Numerals:
    """`words` are the trimmed texts of one column, without its missing marks."""
    is_numeric = name in context.specs and context.specs[name].is_numeric
    words, unit, flagged, debit = _plain_typography(words), None, None, None
    if words.str.contains(r"[^-+0-9.,'eE]|[eE]$").any():
        words, debit = _with_ledger_signs(words)
        words, unit = _without_unit(words, is_numeric)
        words, flagged = _without_flags(words.str.replace(r"^([-+]) ([0-9])", "${1}${2}"), is_numeric)
    signed = words
    if words.str.contains(r"^[0-9]").any():  # otherwise "(1)" and "(2)" are labels
        signed = words.str.replace(r"^\(([0-9][^()]*)\)$", "-$1").str.replace(r"^([0-9][^-]*)-$", "-$1")
    point = _rewrite(signed, ".", context)
    comma = point if _given_decimal(context) == "." else _rewrite(signed, ",", context)
    only_point, only_comma = (
        (point.is_not_null() & comma.is_null()).any(),
        (comma.is_not_null() & point.is_null()).any(),
    )
    remarks = [f"without the unit {shown(unit)}"] if unit else []
    if debit:
        remarks.append(f"taking debits such as {shown(debit)} to be negative")
    if flagged:
        remarks.append(f"without flags such as that of {shown(flagged)}")
    decimal = _given_decimal(context) or (file_decimal if only_point == only_comma else "." if only_point else ",")
    two_ways = (point != comma).fill_null(False)
    if decimal is None and two_ways.any():
        example = str(words.filter(two_ways)[0])
        is_mostly_numbers = point.null_count() < len(point) / 2
        if "," in example and context.detected.get("delimiter") != "," and is_mostly_numbers:
            raise Invalid(
                "ambiguous_number",
                f"In column {shown(name)}, the comma of {shown(example)} may mark decimals or thousands. "
                'Set options.decimal to "," or ".".',
            )
        if "," in example:
            remarks.append(f"taking the comma of {shown(example)} to mark thousands (see options.decimal)")
    if decimal == "," and not only_comma and not _given_decimal(context):
        for example in words.filter(two_ways & words.str.contains(".", literal=True)).head(1):
            remarks.append(f"taking the point of {shown(example)} to mark thousands (see options.decimal)")
    plain = comma.fill_null(point) if decimal == "," else point.fill_null(comma)
    if only_comma and (only_point or file_decimal == "." or context.detected.get("delimiter") == ","):
        example = words.filter(comma.is_not_null() & point.is_null())[0]
        remarks.append(f"taking {shown(example)} to have a decimal comma or thousands points (see options.decimal)")
    if len(negatives := words.filter((signed != words) & plain.is_not_null())):
        remarks.append(f"taking {shown(negatives[0])} to be negative")
    separators = (
        signed.filter(plain.is_not_null()).str.extract(r"^[-+]?[0-9]{1,3}([ '.,])[0-9]{3}(?:\D|$)").drop_nulls()
    )
    separators = separators.filter(separators != (decimal or "."))
    return Numerals(plain, decimal, separators[0] if len(separators) else None, ", and ".join(remarks) or None)


def to_numbers(plain: pl.Series) -> pl.Series:
    """Int64 if every text is a whole number that fits, so that no digit is lost, or else Float64."""
    whole = plain.str.replace(r"\.0*$", "").cast(pl.Int64, strict=False)
    return whole if whole.null_count() == plain.null_count() else plain.cast(pl.Float64, strict=False)


def _given_decimal(context: Context) -> str | None:
    return context.options.decimal or {",": ".", ".": ","}.get(context.options.thousands or "")


def _plain_typography(words: pl.Series) -> pl.Series:
    return words.str.replace_many(_TYPOGRAPHY) if words.str.contains(r"[^\x00-\x7f]").any() else words


def _rewrite(words: pl.Series, decimal: str, context: Context) -> pl.Series:
    """The plain form of each word that is a number with this decimal mark."""
    given = context.options.thousands
    separators = " '" + {".": ",", ",": "."}[decimal] if given is None else given.replace(decimal, "")
    wholes = ["[0-9]+", *(_GROUPED % f"[{separator}]" for separator in separators)]
    if "," in separators:
        wholes.append(_INDIAN_GROUPS)
    pattern = rf"^[-+]?(?:(?:{'|'.join(wholes)})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?$"
    replacements = dict.fromkeys(separators, "") | {decimal: "."}
    word = pl.first()
    return words.to_frame().select(pl.when(word.str.contains(pattern)).then(word.str.replace_many(replacements)))[:, 0]


def _with_ledger_signs(words: pl.Series) -> tuple[pl.Series, str | None]:
    """A bank's "45.10 DR" and "99.00 CR" as signed amounts, if there is a debit to give as an example."""
    debits = words.filter(words.str.contains(_LEDGER % "DR|Dr"))
    if debits.is_empty() or not _are_measures(words):
        return words, None
    return words.str.replace(_LEDGER % "DR|Dr", "-$1").str.replace(_LEDGER % "CR|Cr", "$1"), debits[0]


def _without_unit(words: pl.Series, is_numeric: bool) -> tuple[pl.Series, str | None]:
    """Strips a unit if nearly every word has the same one, or a currency sign if it is the only one."""
    is_bare = words.head(100).str.contains(r"^[-+0-9.,' ]+$").sum() > min(100, len(words)) / 2
    if is_bare and not words.str.contains(r"\p{Sc}").any():
        return words, None
    parts = words.str.extract_groups(_WITH_UNIT).struct.unnest()
    units = (parts["before"] + parts["after"]).str.strip_chars()
    named = units.filter(units != "")
    if named.is_empty():
        return words, None
    usual = named.mode().sort()
    has_unit = (units == usual[0]).fill_null(False)
    if not usual.head(1).str.contains(f"^(?:{CURRENCY})$").all() or named.n_unique() > 1:
        # A few values such as "1a" and "2a", or "4 stars" and "5 stars", are labels; "12.5 kg" is not.
        are_labels = any(map(str.isalpha, usual[0])) and not (is_numeric or _are_measures(parts["number"]))
        if has_unit.sum() < 0.9 * len(words) or are_labels or usual[0] in ("+", "-"):
            return words, None
    return (parts["sign"] + parts["number"] + parts["close"]).zip_with(has_unit, words), usual[0]


def _without_flags(words: pl.Series, is_numeric: bool) -> tuple[pl.Series, str | None]:
    """Strips the flag of "5.5 p" in a column that also has plain figures, and gives an example."""
    is_flagged = words.str.contains(_FLAGGED)
    if not is_flagged.any():
        return words, None
    figures = words.str.replace(_FLAGGED, "${number}${glued}")
    has_plain = words.str.contains(r"^[-+]?[0-9][0-9.,' ]*$").any()
    if is_numeric or (
        has_plain
        and (_are_measures(figures) or words.str.contains(r"^[0-9][0-9 ]{2}[0-9]|^[0-9]{3} [0-9]|\[[a-z]\]$").any())
    ):
        return figures, words.filter(is_flagged)[0]
    return words, None


def _are_measures(numbers: pl.Series) -> bool:
    return numbers.str.contains(r"[0-9][.,][0-9]|^[.,][0-9]").any() or numbers.n_unique() > 20
