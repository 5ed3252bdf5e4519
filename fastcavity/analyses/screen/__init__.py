"""The knockout screen, which clamps each node or pair of nodes in turn and records what changes.

Start with screen.py, which divides a screen into tasks and gathers their results. knockouts.py
solves the knockouts of one baseline, by whole solves or by the much faster knockout_kernel.py, and
simulated_knockouts.py simulates them. knockout_check.py checks them against the true dynamics.
changes.py stores what they change, and adds up the pairs that need no solve.
"""
