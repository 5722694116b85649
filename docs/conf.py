"""Settings of the manual's site. `make docs` builds it."""

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

import mpijeans

project = "mpijeans"
author = "The mpijeans developers"
release = mpijeans.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "literal"
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"


def _mathml_writer(display):
    def write(translator, node):
        formula = convert(node.astext(), display=display)
        style = "font-size: 115%"
        if display == "block":
            style += "; display: block; padding: 0.6em 0; overflow-x: auto"
        translator.body.append(f'<span style="{style}">{formula}</span>')
        raise SkipNode

    return write, None


def setup(app):
    # Browsers typeset MathML themselves, so the equations show on a machine with no network.
    app.add_html_math_renderer("mathml", _mathml_writer("inline"), _mathml_writer("block"))
