"""`method: exact`: the Markov chain of all 2^N states, for small networks.

Start with `chain`, which takes one step of the law over the states. `long_run` finds the law that
the chain settles in, however slowly it mixes, and `exact_method` joins the two into a method.
"""
