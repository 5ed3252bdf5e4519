"""Ways to look at a result: tables, printed reports and figures.

Start with `tables.py`, which builds each table of a result once. `export.py` writes a table to a
file, `reports.py` formats text for the terminal, and `plots/` draws. `sweeps.py` reads the index of
a sweep's folder, so that a whole sweep can be exported or drawn.
"""
