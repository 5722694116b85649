"""Users' text, made safe for each place where it is written."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection

_LATEX = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # After a line break, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "\N{DEGREE SIGN}": r"$^\circ$",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_LONGEST_FILE_NAME = 60


def one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def for_markdown(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))


def for_csv(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = one_line(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def for_latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, one_line(text))))


def _latex_character(character: str) -> str:
    if character.isascii() or character in _LATEX:
        return _LATEX.get(character, character)
    if "\u03b1" <= character <= "\u03c9":
        letter = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return "$o$" if letter == "omicron" else f"$\\{letter}$"
    parts = unicodedata.normalize("NFD", character)
    base, accent = parts[0], parts[1:]
    if base.isascii() and base.isalpha() and accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{base}}}"
    return f"(U+{ord(character):04X})"  # pdflatex stops at a character that it has no glyph for


def file_names(names: Collection[str]) -> dict[str, str]:
    """A different plain file name for each name, even where the file system ignores case."""
    counts, found = Counter(name.lower() for name in names), {}
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:_LONGEST_FILE_NAME] or "unnamed"
        digest = hashlib.sha256(name.encode()).hexdigest()[:8]
        found[name] = plain if plain == name and counts[name.lower()] == 1 else f"{plain}.{digest}"
    return found
