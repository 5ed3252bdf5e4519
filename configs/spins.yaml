# A kinetic Ising ferromagnet on a directed graph. `probability` is P(s = +1) = (1 + m) / 2.
network: {generator: regular, nodes: 2000, degree: 3, positive_fraction: 1.0}

model:
  states: spin
  temperature: {start: 0.5, stop: 3.0, step: 0.25}

solver:
  initial: 0.9              # 0.5 is an unstable fixed point below the transition
