"""The result, its HDF5 file, and the tables and figures made from it."""
