"""Files, tables and arrays as a dataset of blocks. `opening.py` is the way in."""
