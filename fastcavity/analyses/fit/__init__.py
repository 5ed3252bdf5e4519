"""The fit of thresholds and weights to measured activities.

Start with `fit.py`, the analysis, which divides a fit into tasks and judges its result. `misfit.py`
computes the squared error and its gradient, and `optimiser.py` minimises it.
"""
