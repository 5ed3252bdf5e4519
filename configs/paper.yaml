# The network of Torrisi, Annibale and Kühn (2021), at the temperatures of their three histograms.
network:
  generator: power_law
  nodes: 200000
  gamma: 2.81
  max_degree: 800
  positive_fraction: 0.621
  seed: 32                  # a draw whose largest in-degree, 788, is near the paper's

model:
  temperature: [0.1, 0.4, 1.0]
  coupling: auto
