"""Columns that say which stars are members, or are variable: as probabilities, words, codes or log-odds."""

import re
from collections import Counter
from typing import NoReturn

import numpy as np
from astropy import units
from scipy.special import expit

from mpijeans.data.columns.cells import for_each, is_blank_text, is_nines, parse_cell
from mpijeans.data.columns.matching import Column
from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.columns.unit_columns import stated_unit
from mpijeans.data.sources import PositionSource
from mpijeans.data.vocabulary import LOG_ODDS, REMARK_NAMES, name_key, plain_text

_YES = r"y|yes|t|true|1|✓|✔|checkmark"
_NO = r"n|no|f|false|0"
_MEMBER = r"m|mem|memb|mmb|members?"
_NON_MEMBER = rf"(n|non|not|nota)({_MEMBER})|field|fg|foreground|background|mw|milkyway|contaminant"
_PROBABLE = r"cand|candidate|probable|likely"
_CANDIDATE = rf"({_YES}|{_MEMBER})\?|(c|p|l|prob|{_PROBABLE})({_MEMBER})|{_PROBABLE}"
# An unused column whose name matches this draws a warning.
_LOOKALIKE = re.compile(
    r"mem|mmb|^mm$|(?<!class)prob|weight|odds|foreground|contam|^p(fg|mw|field|sat|cl|gal|dsph|dwarf)"
)
AS_GOOD_AS_ZERO = 1e-6
_MOST_IF_VAGUE = 0.4  # A column with a vague name marks variables only if it flags less than this share of the rows.
_LARGEST_CODE = 20  # Whole numbers up to this may be codes for classes of stars, and not percentages.


def _word(cell: str) -> str:
    """A cell in lower case and without punctuation. A blank gives an empty word, and a number keeps its value."""
    if (number := parse_cell(cell)) is not None and not np.isnan(number):
        return f"{number:g}"
    return "" if is_blank_text(cell) else re.sub(r"[\s_.-]", "", plain_text(cell).lower())


def _meaning(cell: str) -> float:
    """The weight that a word stands for: 1 for a member or candidate, 0 for a non-member or blank, or else NaN."""
    if re.fullmatch(f"{_YES}|{_MEMBER}|{_CANDIDATE}", _word(cell)):
        return 1.0
    return 0.0 if re.fullmatch(rf"({_NO}|{_NON_MEMBER})\??|", _word(cell)) else np.nan


def _is_placeholder(cell: str | float) -> bool:
    """Whether a cell in a column of flags stands for "not known", as -999, 99 and -1 do."""
    value = parse_cell(cell) if isinstance(cell, str) else cell
    return value is not None and (value in (-1, -9) or is_nines(value, "flag"))


def _flag_placeholders(table: RoleTable, role: str) -> np.ndarray:
    """Mark the placeholders in a column of flags, with those that the file or the job file declares."""
    cells = table.cells(role)
    marked = np.zeros(len(cells), bool) if table.source.keep_placeholders else for_each(cells, _is_placeholder)
    return marked | table.declared_placeholders(cells, table.columns[role].index)


def _note_placeholders(table: RoleTable, role: str, marked: np.ndarray, fate: str) -> None:
    if len(found := table.cells(role)[marked & table.kept]):
        spelt = found[0] if isinstance(found[0], str) else f"{found[0]:g}"
        table.note(f'{spelt} is read as "not known", in {len(found)} of the rows. {fate}', role)


def _remarks(table: RoleTable) -> dict[int, np.ndarray]:
    """The cells of each column of text that has a name such as "Class" or "Notes", by the column's index."""
    texts = {index: cells for index, cells in table.sheet.cells.items() if cells.dtype.kind != "f"}
    return {i: cells for i, cells in texts.items() if name_key(table.sheet.headings[i].name) in REMARK_NAMES}


def _adopt_remarks(table: RoleTable) -> None:
    """A column of remarks gives the membership if it holds nothing but words for it."""
    for index, cells in _remarks(table).items():
        words = {_word(cell) for cell in set(cells[table.kept].tolist())}
        explicit = all(re.fullmatch(f"{_MEMBER}|{_NON_MEMBER}|{_CANDIDATE}", word) for word in words)
        if explicit and any(re.fullmatch(_MEMBER, word) for word in words):
            table.columns["membership"] = Column(index, table.sheet.headings[index], None, False)
            return


def _warn_of_lookalikes(table: RoleTable) -> None:
    """Warn of each unused column that seems to tell members from other stars."""
    used = table.matches.taken() | table.selected_by
    companions = []
    if table.has("membership"):
        # CDS tables name a column's error, flag, note and reference with these prefixes.
        companions = [prefix + name_key(table.columns["membership"].heading.name) for prefix in "efnr"]
    remarks = _remarks(table)
    for index, heading in enumerate(table.sheet.headings):
        key = name_key(heading.name)
        if index in used or key in companions:
            continue
        words = set(remarks[index].tolist()) if index in remarks else set()
        if _LOOKALIKE.search(key) or any(re.search(r"(?i)memb|\bNM\b", word) for word in words):
            cure = f"To use it, give {table.cure('columns', 'membership', table.sheet.reference(index))}"
            table.warn(f"this looks like membership, but is not used. {cure}, or `select` by it.", index)


def _refuse_codes(table: RoleTable, codes: list, likely: list) -> NoReturn:
    """Stop, because the codes are ambiguous. `likely` lists those that the message suggests selecting."""
    listed = ", ".join(f"{code!r} ({count} rows)" for code, count in Counter(codes).most_common(12))
    name = table.sheet.reference(table.columns["membership"].index)
    cure = f"Select those that are, as in {table.cure('select', name, likely[0] if len(likely) == 1 else likely)}."
    other_cure = f"If the column is not membership: {table.cure('columns', 'membership', False)}."
    table.fail(f"the codes {listed} do not say which stars are members. {cure} {other_cure}", "membership")


def _from_words(table: RoleTable, selected: bool) -> np.ndarray:
    """Read weights from words such as "M" and "NM". `selected` says that `select` chose rows by this column."""
    cells = table.cells("membership")
    unknown = _flag_placeholders(table, "membership")
    weight = np.where(unknown, 0.0, for_each(cells, _meaning, float))
    present = list(dict.fromkeys(cells[table.kept & ~unknown].tolist()))
    members = [cell for cell in present if _meaning(cell) == 1]
    table.roles_read["membership"] = "words"
    if np.isnan(weight[table.kept]).any() or not members:
        if selected:
            return np.ones(len(cells))
        # With no word for a member, suggest an unknown word, or failing that the blank.
        others = [cell for cell in present if np.isnan(_meaning(cell))] + [cell for cell in present if not _word(cell)]
        _refuse_codes(table, cells[table.kept].tolist(), members or others[:1] or [...])
    table.note(f"the stars marked {' or '.join(map(repr, members))} are the members.", "membership")
    _note_placeholders(table, "membership", unknown, "Those stars are left out.")
    sure = [cell for cell in members if not re.fullmatch(_CANDIDATE, _word(cell))]
    if sure and sure != members and not selected:
        doubtful = " or ".join(repr(cell) for cell in members if cell not in sure)
        cure = table.cure("select", table.sheet.reference(table.columns["membership"].index), sure)
        table.warn(f"the candidates, marked {doubtful}, count as members. To leave them out: {cure}.", "membership")
    return weight


def _from_numbers(table: RoleTable, selected: bool) -> np.ndarray:
    """Read weights from probabilities, percentages or log-odds. `selected` is as for `_from_words`."""
    heading = table.columns["membership"].heading
    label = name_key(table.columns["membership"].job_unit or heading.name)
    if re.search(LOG_ODDS, label) or re.search(r"(?i)log[- ]?odds", heading.description):
        decimal = bool(re.search("log10|^lg", label)) or table.columns["membership"].marked_log
        table.roles_read["membership"] = "log10 of the odds" if decimal else "ln of the odds"
        log_odds = table.numbers("membership")
        return expit(log_odds * np.log(10) if decimal else log_odds)
    unit, log = stated_unit(table, "membership")
    if log or not (unit is None or unit.is_equivalent(units.one)):
        table.fail('membership is a plain probability. Give it no unit, or "%".', "membership")
    weight = table.numbers("membership") / (1 if unit is None else units.one.to(unit))
    known = weight[table.kept & ~np.isnan(weight)]
    is_code = len(known) > 0 and (known == np.round(known)).all() and np.abs(known).max() <= _LARGEST_CODE
    if is_code and (known.min() < 0 or known.max() != 1):
        if selected:
            table.roles_read["membership"] = "codes"
            return np.ones(len(weight))
        if known.any():
            codes = known.astype(int).tolist()
            _refuse_codes(table, codes, [min((code for code in codes if code > 0), default=0)])
    if not table.source.keep_placeholders and known.max(initial=0) <= 1 and set(known[known < 0]) == {-1}:
        table.blank_out(weight, weight == -1, "membership")
    elif not table.source.keep_placeholders and set(known) - {0} == {1, 99}:
        table.blank_out(weight, weight == 99, "membership")
    complaint = (
        f"is not a probability from 0 to 1. If the column holds percentages: {table.cure('units', 'membership', '%')}. "
        f"If natural log-odds: {table.cure('units', 'membership', 'log-odds')}. "
        f"If it is not membership: {table.cure('columns', 'membership', False)}."
    )
    table.refuse((weight < 0) | (weight > 1), "membership", complaint)
    return weight


def _holds_words(table: RoleTable, role: str) -> bool:
    cells = table.cells(role)
    if cells.dtype.kind == "f":
        return False
    placeholders = {str(one).lower() for one in table.source.placeholders or ()}
    some = set(cells[table.kept][:2000].tolist())
    values = [parse_cell(cell) for cell in some if cell.lower() not in placeholders]
    # One stray word among probabilities is a bad cell.
    return None in values and all(value is None or np.isnan(value) or value == round(value) for value in values)


def read_membership(table: RoleTable, source: PositionSource) -> np.ndarray | None:
    """Read each row's probability of membership, or return None if the table gives none.

    The rows of non-members are set aside in `table`.
    """
    if "membership" not in table.declined:
        if not table.has("membership"):
            _adopt_remarks(table)
        _warn_of_lookalikes(table)
    if source.min_membership is None and not table.has("membership"):
        return None
    table.require("membership")
    selected = table.columns["membership"].index in table.selected_by
    weight = _from_words(table, selected) if _holds_words(table, "membership") else _from_numbers(table, selected)
    table.warn_of_rows(np.isnan(weight), "membership", "blank or NaN, so the row is dropped")
    table.set_aside(np.isnan(weight), "blank membership")
    table.set_aside(weight < AS_GOOD_AS_ZERO, "zero membership")
    table.set_aside(weight < (source.min_membership or 0), "below min_membership")
    return weight


def _variable_flag(cell: str | float) -> float:
    """1 if a cell marks a variable star, 0 if it marks a steady one or is blank, and NaN for any other word."""
    word = _word(cell if isinstance(cell, str) else f"{cell:g}")
    if re.fullmatch(f"{_YES}|b|bin|binary|var|variable", word):
        return 1.0
    return 0.0 if re.fullmatch(f"{_NO}|", word) else np.nan


def read_variable_flags(table: RoleTable) -> np.ndarray:
    """Mark the rows that the table itself calls binaries or variables."""
    none = np.zeros(len(table.kept), bool)
    if not table.has("variable"):
        return none
    unknown = _flag_placeholders(table, "variable")
    flags = np.where(unknown, 0.0, for_each(table.cells("variable"), _variable_flag, float))
    # "bin" may also number radial bins, and "var" be a variance.
    is_vague = not re.search("flag|binary|variab|^is", name_key(table.columns["variable"].heading.name))
    share = flags[table.kept].mean()
    if "variable" in table.chosen:
        table.refuse(np.isnan(flags), "variable", "is neither yes nor no. Use `select` to choose rows by other codes.")
    elif not share < (_MOST_IF_VAGUE if is_vague else 1):
        table.note("this is not taken to mark variable stars, since it is no plain flag on a few.", "variable")
        return none
    _note_placeholders(table, "variable", unknown, "Those stars are kept.")
    table.roles_read["variable"] = ""
    return flags == 1
