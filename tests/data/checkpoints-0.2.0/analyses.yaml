# The config of the checkpoints of a screen, a simulation and a fit in this folder.
network: {generator: regular, nodes: 3, degree: 1, positive_fraction: 1}
model: {temperature: 1}
conditions: {off: {0: 0}, on: {0: 1}}
simulation: {steps: 200, burn_in: 20}
fit: {data: {off: {1: 0.3, 2: 0.4}, on: {1: 0.6, 2: 0.7}}, folds: 2}
output: {bins: 4}
