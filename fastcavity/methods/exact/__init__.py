"""The Markov chain of all 2^N states: its course in time, and its long-run law."""
