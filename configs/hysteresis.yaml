# Heat an active network until it collapses, then cool it: it stays off.
network: {generator: regular, nodes: 1000, degree: 8, positive_fraction: 1.0}

model:
  threshold: 4.5
  temperature: [0.4, 0.7, 1.0, 1.3, 1.6, 1.9, 1.6, 1.3, 1.0, 0.7, 0.4]

solver:
  initial: 1
  warm_start: true          # each temperature starts from the answer before it
