"""Delimited text becomes a table here. `dialect.py` guesses the delimiter for `delimited.py`."""
