# Fits a network to made-up measurements. Run with: fastcavity fit THIS_FILE
network: {file: fit.tsv}

model:                      # where the fit starts
  temperature: 0.3
  threshold: 0.5

conditions: {file: fit-conditions.csv}

fit:
  data: fit-measured.csv
  parameters: [threshold, weight]
  folds: 5
