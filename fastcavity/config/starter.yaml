# Run with: fastcavity solve THIS_FILE
# Only `network` and `model.temperature` are required. Paths are relative to this file.

network:
  generator: power_law      # power_law | erdos_renyi (mean_degree) | regular (degree)
  nodes: 20000
  gamma: 2.81
  positive_fraction: 0.621  # share of activating edges
  seed: 0
  # For a network of your own, replace the five lines above by:
  # file: edges.tsv         # source, target and sign or weight; `fastcavity info` shows how it reads

model:
  temperature: [0.1, 0.4, 1.0]  # or one number, or {start: 0.01, stop: 1.09, step: 0.01}
  coupling: auto            # multiplies every weight: auto is 1/sqrt(edges/nodes), 1 keeps your own
  threshold: 0.0            # or {default: 0.0, TP53: 0.5}, or {file: thresholds.tsv}
  states: boolean           # boolean | spin
  noise: logistic           # logistic | gaussian | laplace | cauchy | uniform
  # clamp: {TP53: 0}        # hold nodes at a probability: 0 is a knockout
  # update_probability: 0.1 # nodes update at random times, and not in lockstep

solver:
  method: cavity            # auto takes the cheapest method that is within 0.02 at every node
  correction: none          # pairs mends short loops, and memory reciprocal edges
  initial: 0.5
  tolerance: 1.0e-6
  max_iterations: 1000

output:
  bins: 200
  trajectory: false         # true keeps every time step
