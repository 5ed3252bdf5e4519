# A small network from an edge file.
network:
  file: example.tsv         # relative to this config

model:
  temperature: [0.2, 0.4]   # the strength of the noise
  threshold: 0.5            # one activator is enough, and one repressor cancels it
  clamp: {stress: 1, nutrient: 1}   # inputs, held on

solver:
  correction: pairs         # the two inputs of `division` share a regulator
