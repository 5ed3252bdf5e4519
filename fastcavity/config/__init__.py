"""YAML to typed, validated settings. Private, and free of NumPy and Numba."""
