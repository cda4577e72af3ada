"""Turns a result into text for the terminal, JSON, CSV, a figure or a page. It computes no physics.

Start at `outputs.py`, which prints a result and writes its files, and `presenters.py`, which says
what each kind of result shows. The `*_tables` modules make tables as `text.Block`s, which both
`terminal.py` and `page.py` can show. The `*_figures` modules draw on a figure from `canvas.py`.
"""
