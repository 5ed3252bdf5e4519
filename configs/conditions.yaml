# The network of example.yaml under four experiments.
network: {file: example.tsv}

model:
  temperature: 0.2
  threshold: 0.5
  clamp: {stress: 1, nutrient: 1}

solver: {correction: pairs}

conditions:                 # each adds its clamps to the model's
  stressed: {}
  calm: {stress: 0}
  starved: {nutrient: 0}
  kinase knockout: {kinase: 0}
