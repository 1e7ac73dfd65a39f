"""Telling code pages apart.

Statistical detectors know a script from a few words, but need sentences to know one Latin page from another, and a
table may have no more than "£105". So each Latin page is charged for what it makes of the text, and the cheapest wins.
"""

import re
import unicodedata
from itertools import pairwise

# What each costs from the start, for being rarer.
_LATIN_PAGES = {
    "cp1252": 0.0, "cp1250": 0.7, "cp1254": 1.1, "mac_roman": 1.2, "cp850": 1.3, "cp1257": 1.4, "iso8859_15": 1.5,
    "iso8859_2": 1.6, "cp852": 1.9,
}  # fmt: skip
_OTHER_PAGES = [
    "cp1251", "cp866", "koi8-r", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "euc_jis_2004", "gb18030", "cp949",
    "big5hkscs",
]  # fmt: skip
_ALPHABETS = [
    frozenset(letters)
    for letters in (
        "àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíñóúü", "áàâãçéêíóôõúü", "àèéìíòóù", "àçèéíïòóúü", "åäöéü", "æøåé",
        "áðéíóúýþæöø", "äõöüšž", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž",
        "ăâîşţ", "âçğıîöşûüİ", "ąčęėįšųūž", "āčēģīķļņšūž",
    )
]  # fmt: skip
_VOWELS = "aeiouyàáâãäåæèéêëìíîïòóôõöøùúûüýÿœăąāęěēėīįıőůūűų"
_VOWEL, _CONSONANT = f"[{_VOWELS}]", rf"[^\W{_VOWELS}]"
# Where a letter hardly stands in its own languages, though another page's letter for the same byte does.
_MISPLACES = (
    *(rf"è{_VOWEL}", r"\bè\w", r"è[kn]\w*[áíý]\b", r"[èò]k", r"(\bk|[aeo]r)è\b", r"[ìù]\w", r"\bù", r"[aei]ò\b"),
    *(r"ø[eiíáaì]", r"[aeiouáí]ø", r"\bæ\w*[ij]", r"[ie]æ\b", r"æ[aiu]", r"œ(?![uil])", r"õ(?![e]|\w*[aeu]\b)"),
    *(
        r"\wþ(?!ó)",
        r"þ[ae]h",
        r"\bð",
        r"ð[l]",
        r"\bý[slz]|ý[nrkz]\w*ý",
        rf"{_CONSONANT}(?<![rgfb])ð",
        r"ÿ",
        r"\bß",
        r"ß[áéíóú]",
    ),
    *(r"[cs]zê", r"ê[bdgk]", r"[ijz]ê\b", r"â[jg]", rf"{_CONSONANT}[ëïî]\b", rf"{_CONSONANT}(?<!g)[ëï]", r"î[^tnlcm]"),
    *(rf"ñ(?!{_VOWEL})", r"ã(?![oe]|s?\b)", r"ç[eiéè]", rf"ç(?![klmt]){_CONSONANT}", r"[aeou]â"),
    *(r"\b[ąęńěůňğĺŕőű]\w", r"[^dtnbpvmf\W]ě", r"[ćńśź][aeou]", r"[ŕĺ]\b", rf"{_CONSONANT}[ğľť]\b(?<!sť)"),
    rf"\b{_CONSONANT}(?<![vldr])[šźżľţ]{_CONSONANT}",
    rf"{_CONSONANT}(?<![dr])[źżľ]\b|[sd]ż\b",
)
_MISPLACED = re.compile("|".join(_MISPLACES))
_USUAL_SYMBOLS = "£€¥¢°±§²³µ×÷½¼¾©®™«»‘’“”„–—…•·´¿¡ºª‰≤≥\xa0\xad"
# Where a symbol may touch a letter: apostrophes, dashes, units, quotation marks and thousands of pounds.
_SYMBOL_PLACES = (
    r"[’´](?=(?:s|t|ll|re|ve|d|m)\b|[A-Z])|(?<=\b\w)’|(?<=s|u)’",
    r"[–—·\xa0](?![a-z])(?<![a-z].(?!.))|(?<=[\dl ])[–—·\xa0]",
    r"(?<=[\dnN])[º°ª]|°(?=[CFKNSEW]\b)|(?<=[mRrxs])[²³]|µ(?=[a-zA-Z]{1,3}\b)",
    r"(?<!\w)[«“‘„¿¡](?!C\b)|[»”’®™…](?!\w)",
    r"[£€](?=[kKmM]\b)|(?<=\b[kKM])[£€]",
)
_SYMBOL_IN_PLACE = re.compile("|".join(_SYMBOL_PLACES))
_WORD = re.compile(r"[^\W\d_ºªµ²³¹¼½¾ƒˆˇ]+")
_HIGH_WORD = rb"(?<![a-zA-Z])[a-zA-Z]*+[\x80-\xff][a-zA-Z\x80-\xff]*+"
_MOST_BYTES = 20_000


def likeliest_page(sample: bytes) -> str | None:
    """`sample` has the cells that are not ASCII, one on each line."""
    sample = sample[:_MOST_BYTES]
    high = len(re.findall(rb"[\x80-\xff]", sample))
    # Accented letters stand among plain ones; other scripts come in runs of high bytes.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    costs = {page: cost + _cost(sample.decode(page, errors="replace")) for page, cost in _LATIN_PAGES.items()}
    latin = min(costs, key=lambda page: costs[page])
    is_among_plain = (
        in_runs < high / 3 or len(re.findall(rb"[a-zA-Z]", b"".join(re.findall(_HIGH_WORD, sample)))) > high / 2
    )
    if is_among_plain and costs[latin] - _LATIN_PAGES[latin] < 1.5 * high:
        return latin
    return _other_page(sample) or (latin if is_among_plain else None)


def _other_page(sample: bytes) -> str | None:
    import chardet  # its models take a while to load, and few files need them

    found = chardet.detect(sample, include_encodings=_OTHER_PAGES, no_match_encoding="cp1251", compat_names=False)
    page = found["encoding"]
    return page if page and sample.decode(page, errors="replace").count("\ufffd") < 2 else None


def _cost(text: str) -> float:
    words = {word for word in _WORD.findall(text) if not word.isascii()}
    letters = {letter for word in words for letter in _accented(word)}
    foreign = min(len(letters - alphabet) for alphabet in _ALPHABETS)
    cost = 0.5 * foreign + sum(map(_word_cost, words))
    for match in re.finditer(r"[^\x00-\x7f]", text):
        character, at = match[0], match.start()
        beside = text[max(0, at - 1) : at] + text[at + 1 : at + 2]
        touched = sum(_WORD.match(other) is not None for other in beside)
        if _WORD.match(character):
            cost += 0 if touched else 3 if any(map(str.isdigit, beside)) else 0.5 if character in "àèéåøØ" else 2
        elif character == "\ufffd" or unicodedata.category(character) == "Cc":
            cost += 20
        elif not _SYMBOL_IN_PLACE.match(text, at):
            cost += (1.5 if character in "’–\xa0" else 3) * touched + (0 if character in _USUAL_SYMBOLS else 3)
    return cost


def _accented(word: str) -> set[str]:
    return {letter if letter == "İ" else letter.lower() for letter in word if not letter.isascii()}


def _word_cost(word: str) -> float:
    is_foreign = not any(_accented(word) <= alphabet for alphabet in _ALPHABETS)
    odd_case = sum(
        (left.islower() and right.isupper() and not (left + right).isascii())
        or (left.isupper() and right.isupper() and not right.isascii() and word[at + 2 : at + 3].islower())
        for at, (left, right) in enumerate(pairwise(word))
    )
    odd_case += word[:2].isupper() and any(
        letter.islower() and letter != "ß" for letter in word[2:] if not letter.isascii()
    )
    return 3 * is_foreign + 4 * odd_case + 2 * len(_MISPLACED.findall(word.replace("İ", "i").lower()))
