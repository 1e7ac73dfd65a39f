"""How dates and times are spelt. A text is cut into a day and a clock, since in a column each of those repeats."""

import re
import unicodedata
from datetime import date
from typing import NamedTuple

DAY = 86_400
LAST_TIME = DAY - 0.001  # of a day
FIRST_SECOND, LAST_SECOND = -62_135_596_800, 253_402_300_799  # of the years 1 to 9999
NO_DATE = ("NaT", "0000-00-00", "0000-00-00 00:00:00")

# Python and Polars both read these two. The year of "Fri Mar 5 08:30:00 2021" follows the clock.
PARTS = (
    r"(?is)^(?P<day>.*?)(?:(?:t|[ ,_:@-]+(?:at )?)(?P<clock>[0-9][0-9]?(?::[0-9][0-9]){1,2}|[0-9][0-9]? ?[ap]\.?m\.?)"
    r"(?P<fraction>[.,][0-9]+)?(?P<zone>.*?)(?P<year> [12][0-9]{3})?)?$"
)
COMPACT = r"^([12][0-9]{3})([01][0-9])([0-3][0-9])[Tt _-]?([0-2][0-9])([0-5][0-9])([0-5][0-9])?([.,Zz+-].*)?$"

_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = 25_569
_LAST_YEAR_OF_THIS_CENTURY = 68  # as in POSIX
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # June or July
}
_ZONE_NAMES = {
    -10: "hst", -9: "akst", -8: "pst akdt", -7: "pdt mst", -6: "mdt cst", -5: "cdt est", -4: "edt",
    0: "z ut utc gmt wet", 1: "cet mez bst west", 2: "cest mesz eet sast", 3: "eest msk", 8: "hkt sgt awst",
    9: "jst kst", 10: "aest", 11: "aedt", 12: "nzst", 13: "nzdt",
}  # fmt: skip
_ZONES = {name: hours for hours, names in _ZONE_NAMES.items() for name in names.split()} | {"": 0}
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?|[a-z-]{2,13}\.?,) +")
_GAP = r"(?:[-/]|\. ?| )"
_NAME = r"[-/., ]*(?:(?:de|of) )?(?P<name>[a-z]{3,10})[-/., ']*(?:de )?"
_DAY_OF_MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_EITHER_ORDER = re.compile(rf"(\d\d?)({_GAP})(\d\d?)\2{_YEAR}\.?")
_ONE_ORDER = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<year>\d{{4}}){_GAP}(?P<month>\d\d?){_GAP}(?P<day>\d\d?)\.?",
        r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<day>\d\d)?",
        r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월](?: ?(?P<day>\d\d?)[日일])?",
        r"(?P<year>[12]\d{3})(?:[-/m](?P<month>\d\d?))?",
        r"(?P<month>\d\d?)[-/](?P<year>[12]\d{3})",
        rf"{_DAY_OF_MONTH}{_NAME}{_YEAR}",
        rf"{_NAME}{_DAY_OF_MONTH}[-/, ]+{_YEAR}",
        rf"(?P<year>\d{{4}}){_NAME}(?P<day>\d\d?)?\.?",
        rf"{_NAME}{_YEAR}",
    )
]
_CLOCK = re.compile(
    r"(\d\d?)(?::([0-5]\d))?(?::([0-5]\d|60))? ?(?:([ap])\.?m\.?)? ?(?:uhr)?([a-z]{0,4}) ?"
    r"(?:([-+])([01]?\d)(?::?([0-5]\d))?(?: [a-z]{3,5}| ?[(\[].*[)\]])?)?"
)


class Day(NamedTuple):
    """Days since 1970 if the day is written before the month, and if after it. None where that gives no date."""

    day_first: int | None = None
    month_first: int | None = None
    has_order: bool = False
    is_dotted: bool = False
    has_short_year: bool = False

    def taken(self, day_first: bool | None) -> int | None:
        if day_first is None:
            return self.month_first if self.day_first is None else self.day_first
        return self.day_first if day_first else self.month_first

    @property
    def is_ambiguous(self) -> bool:
        return None not in (self.day_first, self.month_first) and self.day_first != self.month_first


def split_moment(text: str) -> tuple[Day, float | None]:
    """The day, and the seconds from its start in UTC: None if the clock is none."""
    if compact := re.match(COMPACT, text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")[:6]) + (compact[7] or "")
    parts = re.match(PARTS, text) if len(text) < 100 else None
    if parts is None:
        return Day(), None
    seconds = read_clock((parts["clock"] or "") + (parts["zone"] or ""))
    fraction = float("0." + (parts["fraction"] or ".")[1:])
    return read_day(parts["day"] + (parts["year"] or "")), None if seconds is None else seconds + fraction


def read_day(text: str) -> Day:
    if not text.isascii():
        letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
        text = unicodedata.normalize("NFC", "".join(letters))
    text = _WEEKDAY.sub("", " ".join(text.lower().split()))
    if either := _EITHER_ORDER.fullmatch(text):
        first, gap, second, year = either.groups()
        days = _days(year, int(second), int(first)), _days(year, int(first), int(second))
        return Day(*days, has_order=True, is_dotted="." in gap, has_short_year=len(year) == 2)
    for pattern in _ONE_ORDER:
        if match := pattern.fullmatch(text):
            found = match.groupdict()
            month = _MONTHS.get(found["name"], 0) if "name" in found else int(found["month"] or 1)
            day = _days(found["year"], month, int(found.get("day") or 1))
            return Day(day, day, has_short_year=len(found["year"]) == 2)
    return Day()


def read_clock(text: str) -> int | None:
    """Seconds from the start of the day in UTC. A clock without a zone is taken to be in UTC."""
    match = _CLOCK.fullmatch(" ".join(text.lower().split()) or "0")
    if match is None or match[5] not in _ZONES:
        return None
    hour, minute, second, zone_hours, zone_minutes = (int(match[group] or 0) for group in (1, 2, 3, 7, 8))
    if hour > (12 if match[4] else 23) and (match[4] or (hour, minute, second) != (24, 0, 0)):
        return None
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    offset = (zone_hours * 60 + zone_minutes) * (-1 if match[6] == "-" else 1) + _ZONES[match[5]] * 60
    return (hour * 60 + minute - offset) * 60 + second


def read_time(text: str, may_be_number: bool = False) -> float | None:
    """A time of day as the seconds since midnight in UTC. As a number, 930 is half past nine."""
    if may_be_number and (packed := re.fullmatch(r"(\d{0,2}?)(\d\d?)(?:\.0)?", text)):
        text = f"{packed[1] or 0}:{packed[2]:0>2}"
    parts = re.match(PARTS, f"t{text}") if len(text) < 100 else None
    if (
        parts is None
        or parts["day"]
        or parts["year"]
        or (seconds := read_clock(parts["clock"] + parts["zone"])) is None
    ):
        return None
    return seconds % DAY + float("0." + (parts["fraction"] or ".")[1:])


def iso_seconds(text: str) -> float | None:
    """Seconds since 1970 of a date or timestamp in ISO 8601, and None for any other text."""
    day, seconds = split_moment(text) if re.match(r"\d{4}-\d\d-\d\d", text) else (Day(), None)
    return None if day.day_first is None or seconds is None else day.day_first * DAY + seconds


class Counter(NamedTuple):
    """A way to write a moment as one number."""

    name: str
    per_day: int
    at_1970: int = 0

    def seconds(self, number: int | float) -> float:
        if self.per_day == 1:
            return round((number - self.at_1970) * DAY, 3)  # a fraction of a day is no more exact than this
        return number / (self.per_day // DAY)


def counter_of(largest: int | float) -> Counter | None:
    """What numbers count, going by the size of the largest: each counter gives usual years in a range of its own."""
    if 10_000 <= largest < 80_000:
        return Counter("Excel's days since 1900", 1, _EXCEL_EPOCH)
    if largest < 10**8:
        return None
    for power, unit in enumerate(("seconds", "milliseconds", "microseconds", "nanoseconds")):
        if largest < 10**10 * 1000**power:
            return Counter(f"{unit} since 1970", DAY * 1000**power)
    return None


def _days(year: str, month: int, day: int) -> int | None:
    number = int(year)
    if len(year) == 2:
        number += 2000 if number <= _LAST_YEAR_OF_THIS_CENTURY else 1900
    try:
        return date(number, month, day).toordinal() - _EPOCH
    except ValueError:
        return None
