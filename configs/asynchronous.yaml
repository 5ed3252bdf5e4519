# A and B repress each other, and both start off. In lockstep they turn on and off together, and
# that cycle is an artefact: with asynchronous updates, one of the two wins.
network: {file: toggle.tsv}

model:
  temperature: 0.3
  threshold: -1
  clamp: {inducer: 0}
  update_probability: 0.1   # 1 gives the cycle

solver:
  method: exact
  initial: 0

simulation: {kept_steps: 1000}
