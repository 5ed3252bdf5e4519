# Twenty steps after stress is switched on, from a state with everything else off.
network:
  file: example.tsv

model:
  temperature: 0.25
  threshold: 0.5
  clamp: {stress: 1, nutrient: 1}

solver: {correction: pairs, initial: 0, tolerance: 0, max_iterations: 20}
output: {trajectory: true}
