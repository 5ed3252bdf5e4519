# A ferromagnet whose edges run both ways. It orders under T = 1.82, which the plain method misses.
network: {generator: regular, nodes: 2000, degree: 3, positive_fraction: 1.0, undirected: true}

model:
  states: spin
  temperature: [1.0, 1.25, 1.5, 2.0, 2.25, 2.5]   # nearer 1.82, long loops matter too

solver:
  correction: memory
  initial: 0.9              # 0.5 is an unstable fixed point below the transition
