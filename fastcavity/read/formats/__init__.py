"""The readers of the file formats. Start at the table of formats in `detection.py`."""
