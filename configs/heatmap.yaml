# The paper's heat map: the network of paper.yaml at 109 temperatures.
network:
  generator: power_law
  nodes: 200000
  gamma: 2.81
  max_degree: 800
  positive_fraction: 0.621
  seed: 32

model:
  temperature: {start: 0.01, stop: 1.09, step: 0.01}
  coupling: auto

solver:
  tolerance: 1.0e-4
