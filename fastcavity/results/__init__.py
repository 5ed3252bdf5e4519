"""What a run returns, and the HDF5 file that stores it.

Start with `variables`, which declares every array that a result may have. `result` has the
`Result` class, selects parts of it, and loads it from a file. `hdf5` writes that file.
"""
