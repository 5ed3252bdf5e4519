# The paper's check of the cavity method against simulation. Run both `solve` and `simulate`.
network:
  generator: power_law
  nodes: 50000
  gamma: 2.81
  max_degree: 800
  positive_fraction: 0.5
  seed: 0

model:
  temperature: 0.1
  coupling: auto

simulation: {steps: 10000, burn_in: 500, replicas: 64}
