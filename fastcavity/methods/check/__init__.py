"""The check of an approximate answer against the true dynamics.

`check` holds all the rules: what is compared, how the time is shared, and what a difference means.
Start there. `references` computes the true dynamics of a network or of a part of it, by the exact
chain or by simulation. `reciprocal` estimates the error from reciprocal edges without either.
"""
