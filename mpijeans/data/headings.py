"""Journals' markup, in cells, names and units alike, as plain text.

A column's name and unit.
"""

import re
import unicodedata
from dataclasses import dataclass

PLUS_MINUS = r"(?:±|\+or-|\+/-|\+-|\$?\\pm(?![a-z])\$?)"
FOOTNOTE = re.compile(
    r"\\(?:tablenotemark|footnotemark|tablefootmark|textsuperscript|tnote)\s*[{\[][^}\]]*[}\]]"
    r"|\^[${\s]*(?:\\(?:math)?rm)?[{\s(]*(?:[a-z](?:,\s*[a-z])*(?![a-zA-Z\d])|\*+|\\d?dagger|\\ast|\\star)[)}]*"
    r"|[\u02b0-\u02b8\u1d43-\u1d5b\u1d9c\u1da0†‡§]|(?<=\d)\s*\*+$"
)
_PLAIN_ALREADY = re.compile(r"[A-Za-z0-9_ .:/\[\]()-]*")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_RULES = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (FOOTNOTE.pattern, " "),
        (rf"[\s~]*{PLUS_MINUS}[\s~]*", "±"),
        (r"\\(?:nodata|[lc]?dots)", "..."),
        (r"\\multicolumn\{\d+\}\{[^}]*\}|\\phantom\{[^}]*\}|\\ph[nds]", ""),
        (r"\\(?:(?:math|text)?(?:rm|it|bf)|text|mbox|colhead|tablehead|cutinhead|sidehead)(?![a-z])\s*", ""),
        (r"\^\{?\\circ\}?|\\degr?(?![a-z])", "°"),
        (r"\\kms(?![a-z])", "km/s"),
        (r"\\langle\s*", "<"),
        (r"\s*\\rangle", ">"),
        (r"\\[,;:! ]|(?<=[\w}$])~", " "),
        (r"[\\${}]", ""),
        (r"\s+(?=[_^])", ""),
        ("[\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}]", "-"),
        (r"\s+", " "),
    )
]


def plain_text(text: str) -> str:
    """The text without LaTeX and footnote marks, and with one spelling of plus-or-minus."""
    if not _PLAIN_ALREADY.fullmatch(text):
        text = text.translate(_FULL_WIDTH)
        for pattern, plain in _RULES:
            text = pattern.sub(plain, text)
    return text.strip()


# These stand in brackets where a unit would, but are none.
NOT_A_UNIT = re.compile(r"(?i)[JB]?\s?20\d\d(\.\d)?|ICRS|FK5|y(es)?/no?|t(rue)?/f(alse)?|0[/-]1|1/0|flag|bool")
_LOG_UNIT = re.compile(r"(?i)(?:dex|log|log10)\s*\((.*)\)|(dex)")
_NO_UNIT = ("", "-", "--", "---", "none")
_GREEK = {ord(unicodedata.lookup(f"greek small letter {name}")): name for name in ("sigma", "mu", "alpha", "delta")}


def name_key(name: str) -> str:
    """A column's name without the letter case and punctuation that do not tell columns apart."""
    name = unicodedata.normalize("NFKC", name).lower().strip().translate(_GREEK)
    name = re.sub(r"^\+(?=e)|\+$", "up", re.sub(r"^-(?=e)|-$", "down", name))
    return re.sub(r"[\s_.,?^*-]", "", name)


def split_log(unit: str) -> tuple[str, bool]:
    """The unit inside `dex(...)`, empty if there is none, and whether the column holds logarithms."""
    match = _LOG_UNIT.fullmatch(unit.strip())
    unit = (match[1] or "" if match else unit).strip()
    return "" if unit.lower() in _NO_UNIT else unit, bool(match)


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str = ""
    description: str = ""

    @classmethod
    def parse(cls, cell: str) -> "Heading":
        """Split `R [arcsec]` or `R (arcsec)`."""
        cell = plain_text(cell)
        match = re.fullmatch(r"(.+?)\s*\[(.*)\]", cell) or re.fullmatch(r"(.+?)\s*\((.*)\)", cell)
        name, unit = (match[1], match[2].strip()) if match else (cell, "")
        if match and (both := re.fullmatch(r"(.*?)\)\s*\((.*)", unit)) and NOT_A_UNIT.fullmatch(both[1]):
            unit = both[2]
        name = re.sub(r"(?<=.)(?:±.*|\s*\((?:J?2000(?:\.0)?|ICRS)\))", "", name)
        return cls(name, "" if NOT_A_UNIT.fullmatch(unit) else unit)
