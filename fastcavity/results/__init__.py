"""The result, and its HDF5 file."""
