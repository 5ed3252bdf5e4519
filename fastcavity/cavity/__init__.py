"""One update of the dynamic cavity method, P_i(t + 1) = F_i(P(t)), and its derivatives.

Start at table.py, which is the paper's algorithm as the paper gives it. The default method computes
the same F faster, by giving each node the kernel that suits its inputs:

    up to 1024 inputs of ±1 unit, or up to 6 of any weights     batches.py
    other whole multiples of a unit                             general_tables.py
    the same, with more than 1024 inputs                        tree.py
    any weights, with logistic or Gaussian noise and T > 0      fourier.py
    any weights otherwise, rounded to a grid                    general_tables.py or tree.py

dispatch.py makes that choice, taking the cheaper kernel where two apply, and grid.py chooses the
spacing of each table. Neither imports Numba, so a run that is too large is refused quickly.
update.py runs the kernels as one update. derivatives.py adds χ_ij = ∂F_i/∂P_j and the derivatives
by θ and J, and jacobian.py treats χ as an operator. enumeration.py is the sum over 2^k states that
the paper's table replaces.
"""
