"""The knockout screen, which clamps each node or pair of nodes in turn and records what changes.

Start with screen.py, which divides a screen into tasks and gathers their results. knockouts.py
solves the knockouts of one baseline, by whole solves or by the much faster knockout_kernel.py.
knockout_check.py checks them, and simulated_knockouts.py takes the place of both for a simulation.
changes.py stores what they change, and adds up the pairs that need no solve. topology.py says which
nodes can influence which.
"""
