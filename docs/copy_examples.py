"""Copies the scripts of `examples` into python.md, so that the page shows them wherever it is read.

The scripts are the originals, and the tests run them. After editing one, run `python docs/copy_examples.py`.
"""

import re
from pathlib import Path

PAGE = Path(__file__).with_name("python.md")
_COPY = re.compile(r"(<!-- (examples/\S+) -->\n```python\n).*?^```$", re.DOTALL | re.MULTILINE)


def updated_page() -> str:
    """The page, with each block of code that follows the name of a script replaced by that script."""
    return _COPY.sub(lambda found: f"{found[1]}{(PAGE.parents[1] / found[2]).read_text()}```", PAGE.read_text())


if __name__ == "__main__":
    PAGE.write_text(updated_page())
