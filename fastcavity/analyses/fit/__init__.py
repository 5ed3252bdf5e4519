"""The fit of thresholds and weights to measured activities.

Start with `fit.py`, the analysis, which divides a fit into tasks and judges its result.
`measurements.py` prepares the data, `misfit.py` computes the squared error and its gradient, and
`optimiser.py` minimises it from several starts.
"""
