"""Each file format has its reader here. Start at the table of formats in `detection.py`."""
