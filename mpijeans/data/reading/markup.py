"""Journals' markup, in cells, names and units alike, as plain text."""

import re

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
