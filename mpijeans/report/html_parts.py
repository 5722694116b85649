"""The pieces of HTML that all pages share. A page needs no network."""

import base64
from collections.abc import Iterable
from html import escape

_STYLE = """
body {font: 15px/1.45 system-ui, sans-serif; max-width: 80em; margin: 1em auto; padding: 0 1.5em; color: #1a1a1a}
h1 {margin: .2em 0} h2 {border-bottom: 1px solid #999; margin-top: 1.6em} img {width: 100%; max-width: 52em}
.opening h2 {margin-top: .6em}
.opening {display: flex; flex-wrap: wrap; gap: 0 2.5em} .opening > * {flex: 1 1 26em; min-width: 0; margin: 0}
.opening img {max-height: 84vh; object-fit: contain; object-position: top}
.answer {font-size: 1.25em; margin: .6em 0} li {margin: .3em 0; overflow-wrap: anywhere}
.warnings {background: #fff6e0; border-left: 4px solid #e69f00; padding: .3em .8em .3em 1.8em; font-size: .93em}
.wide, pre {overflow-x: auto} pre {background: #f4f4f4; padding: 1em}
table {border-collapse: collapse; margin: 1em 0 .5em} caption {text-align: left; font-weight: bold}
th, td {padding: .25em .7em; text-align: left; border-bottom: 1px solid #ddd} sub, sup {line-height: 0}
.number, .unit, td a {white-space: nowrap} .note, figcaption {font-size: .87em; color: #444; margin: .3em 0}
.errors {display: inline-block; font-size: .72em; line-height: 1.1; vertical-align: middle; margin: 0 .25em}
.alert {background: #fde8e8; color: #900} p.alert {padding: .6em; font-weight: bold; overflow-wrap: anywhere}
figure {margin: 1.5em 0} details {margin: .8em 0} summary {cursor: pointer; color: #0072b2}
th button {all: unset; cursor: pointer} th button:focus-visible {outline: 2px solid #0072b2}
th[aria-sort=ascending]::after {content: " \\25b2"} th[aria-sort=descending]::after {content: " \\25bc"}
"""


def document(title: str, parts: Iterable[str]) -> bytes:
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">\n'
        f"<title>{escape(title)}: mpijeans report</title><style>{_STYLE}</style></head><body>"
    )
    return "\n".join([head, *filter(None, parts), "</body></html>\n"]).encode(errors="replace")


def heading(level: int, text: str) -> str:
    return f"<h{level}>{escape(text)}</h{level}>"


def section(title: str, parts: Iterable[str]) -> str:
    """Nothing, if it would be empty. The same holds for `folded` and `warning_list`."""
    body = "\n".join(filter(None, parts))
    return body and heading(2, title) + body


def folded(title: str, *parts: str) -> str:
    body = "\n".join(filter(None, parts))
    return body and f"<details><summary>{escape(title)}</summary>{body}</details>"


def warning_list(items: Iterable[str]) -> str:
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return entries and f'<ul class="warnings">{entries}</ul>'


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"


def figure(source: bytes | str, description: str, caption: str) -> str:
    """`source` is a PNG file to hold inside the page, or the path of one."""
    if isinstance(source, bytes):
        source = f"data:image/png;base64,{base64.b64encode(source).decode()}"
    image = f'<img alt="{escape(description)}" src="{escape(source)}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"
