# Real weights, per-node thresholds and Gaussian noise. The weights into b share the unit 0.25.
network:
  file: weighted.csv

model:
  temperature: 0.5
  noise: gaussian
  threshold: {file: weighted-thresholds.csv, default: 0}
  resolution: auto          # exact here; a number forces a grid of that step
