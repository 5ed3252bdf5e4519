"""Monte Carlo simulation of the microscopic dynamics, with the true couplings.

Start with `replicas`, which runs independent copies of the network. `layout` arranges a model for
the compiled step in `monte_carlo`. `averages` turns the replicas' sums into means with error bars,
and decides how long to run. `simulation_method` connects all this to the settings and the result.
"""
