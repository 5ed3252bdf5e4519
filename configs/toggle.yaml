# A and B repress each other. A pulse of inducer flips the switch, and it stays flipped.
network: {file: toggle.tsv}

model:
  temperature: 0.08
  threshold: -1
  clamp: {inducer: 0}
  schedule:
    10: {inducer: 1}        # on for steps 10 to 14
    15: {inducer: 0}

solver:
  initial: {A: 0, B: 1}
  tolerance: 0
  max_iterations: 30

output: {trajectory: true}
