"""Reads a job file or a catalogue as text, in the encodings that editors save."""

from pathlib import Path

from ..errors import InputError


def read_text(path: Path, what: str) -> str:
    try:
        content = path.read_bytes()
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not a {what}: it is not UTF-8 text.") from error
