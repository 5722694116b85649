"""The tables that people read.

`rendering` defines a `Table`, and writes it as Markdown, LaTeX or CSV. The other files fill tables: `inspection` with
how the data were read, `fit` with one fit's numbers, `summaries` with many results side by side, and `ranking` with
models in order of their evidence. Nothing here loads matplotlib, so the terminal can use these tables too.
"""
