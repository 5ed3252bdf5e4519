"""The ways to compute each node's probability at one temperature under one condition.

`method` defines the interface, and `registry` lists the methods that a config can choose. Most of
them wrap an `Update` that `iteration` repeats: start with `mean_field`, the shortest, and then
`plain`, the cavity method. `corrections`, `exact` and `simulation` hold the more accurate methods.
`check` measures the error of an answer, and `auto` uses it to choose a method. `lanes` solves
eight cases at once on a large network, and `asynchronous` serves nodes that do not all update at
every step.
"""
