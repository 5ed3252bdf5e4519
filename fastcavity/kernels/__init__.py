"""All Numba code: arrays in, arrays out, no import from the rest. Private."""
