"""A column's name and unit, and the plain text of names and cells that are written in a journal's markup."""

import re
import unicodedata
from dataclasses import dataclass

PLUS_MINUS = r"(?:±|\+or-|\+/-|\+-|\$?\\pm(?![a-z])\$?)"
_FOOTNOTE = (
    r"\\(?:tablenotemark|footnotemark|tablefootmark|textsuperscript|tnote)\s*[{\[][^}\]]*[}\]]"
    r"|\^[${\s]*(?:\\(?:math)?rm)?[{\s(]*(?:[a-z](?:,\s*[a-z])*(?![a-zA-Z\d])|\*+|\\d?dagger|\\ast|\\star)[)}]*"
    r"|[\u02b0-\u02b8\u1d43-\u1d5b\u1d9c\u1da0†‡§]|(?<=\d)\s*\*+$"
)
_PLAIN_ALREADY = re.compile(r"[A-Za-z0-9_ .:/\[\]()-]*")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
# Each pattern is replaced by its plain text, in this order.
_RULES = {
    re.compile(_FOOTNOTE): " ",
    re.compile(rf"[\s~]*{PLUS_MINUS}[\s~]*"): "±",
    re.compile(r"\\(?:nodata|[lc]?dots)"): "...",
    re.compile(r"\\multicolumn\{\d+\}\{[^}]*\}|\\phantom\{[^}]*\}|\\ph[nds]"): "",
    re.compile(r"\\(?:(?:math|text)?(?:rm|it|bf)|text|mbox|colhead|tablehead|cutinhead|sidehead)(?![a-z])\s*"): "",
    re.compile(r"\^\{?\\circ\}?|\\degr?(?![a-z])"): "°",
    re.compile(r"\\kms(?![a-z])"): "km/s",
    re.compile(r"\\langle\s*"): "<",
    re.compile(r"\s*\\rangle"): ">",
    re.compile(r"\\[,;:! ]|(?<=[\w}$])~"): " ",
    re.compile(r"[\\${}]"): "",
    re.compile(r"\s+(?=[_^])"): "",
    re.compile("[\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}]"): "-",
    re.compile(r"\s+"): " ",
}

# These stand in brackets where a unit would, but are none.
NOT_A_UNIT = re.compile(r"(?i)[JB]?\s?20\d\d(\.\d)?|ICRS|FK5|y(es)?/no?|t(rue)?/f(alse)?|0[/-]1|1/0|flag|bool")
_LOG_UNIT = re.compile(r"(?i)(?:dex|log|log10)\s*\((.*)\)|(dex)")
_NO_UNIT = ("", "-", "--", "---", "none")
_GREEK = {ord(unicodedata.lookup(f"greek small letter {name}")): name for name in ("sigma", "mu", "alpha", "delta")}


def plain_text(text: str) -> str:
    """The text without LaTeX and footnote marks, and with one spelling of plus-or-minus."""
    if not _PLAIN_ALREADY.fullmatch(text):
        text = text.translate(_FULL_WIDTH)
        for pattern, plain in _RULES.items():
            text = pattern.sub(plain, text)
    return text.strip()


def name_key(name: str) -> str:
    """The form in which columns' names are compared, without letter case or punctuation.

    Greek letters are spelt out. The sign in "err+" or "-err" does tell columns apart, so it becomes "up" or "down".
    """
    name = unicodedata.normalize("NFKC", name).lower().strip().translate(_GREEK)
    name = re.sub(r"^\+(?=e)|\+$", "up", re.sub(r"^-(?=e)|-$", "down", name))
    return re.sub(r"[\s_.,?^*-]", "", name)


def split_log(unit: str) -> tuple[str, bool]:
    """The unit inside `dex(...)`, empty if there is none, and whether the column holds logarithms."""
    match = _LOG_UNIT.fullmatch(unit.strip())
    if match:
        unit = match[1] or ""
    unit = unit.strip()
    return "" if unit.lower() in _NO_UNIT else unit, bool(match)


@dataclass(frozen=True)
class Heading:
    """What a file says of one column. The unit is kept as it is written, and is empty if none is given."""

    name: str
    unit: str = ""
    description: str = ""

    @classmethod
    def parse(cls, cell: str) -> "Heading":
        """Split a header's cell, such as `R [arcsec]` or `R (arcsec)`, into a name and a unit."""
        name = plain_text(cell)
        unit = ""
        if match := re.fullmatch(r"(.+?)\s*\[(.*)\]", name) or re.fullmatch(r"(.+?)\s*\((.*)\)", name):
            name = match[1]
            unit = match[2].strip()
            # In "RA (J2000) (deg)" the unit is in the second pair of brackets.
            both = re.fullmatch(r"(.*?)\)\s*\((.*)", unit)
            if both and NOT_A_UNIT.fullmatch(both[1]):
                unit = both[2]
        name = re.sub(r"(?<=.)(?:±.*|\s*\((?:J?2000(?:\.0)?|ICRS)\))", "", name)
        return cls(name, "" if NOT_A_UNIT.fullmatch(unit) else unit)
