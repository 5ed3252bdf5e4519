"""The questions that can be asked of a model: solve, simulate, screen, sensitivity and fit.

Each is a subclass of `Analysis`, which divides its work into tasks that may run anywhere. Start
with analysis.py, and then read solve.py, the simplest.
compare.py sets two finished results side by side, and topology.py says which nodes can influence
which.
"""
