"""Corrections for the correlations between a node's inputs, which the paper's update neglects.

Start with `declarations`, which says what each correction costs and how it is run. `memory`
corrects for reciprocal edges, and `pairs` for inputs that share a regulator. The pair correction
takes its second derivatives from `curvature`, and stores its covariances with `dense` or `sparse`.
docs/corrections.md gives the mathematics and its limits.
"""
