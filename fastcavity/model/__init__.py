"""The mathematical model, which knows nothing of files or configs.

Start with `network`, which stores the edges as arrays of predecessors and integer multiples, and
then `model`, which adds the states, thresholds and clamps. `noise` has the distributions of the
noise, `generators` draws random networks, and `chains` gives the paper's predictions for chains. No
other folder of the package is imported.
"""
