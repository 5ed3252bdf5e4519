"""`method: exact`: the Markov chain of all 2^N states, for small networks.

`chain` steps the distribution over the states, and finds the one that it settles in, however slowly
it mixes. `exact_method` makes a method of that.
"""
