# The config of switch.h5.checkpoint. At T = 0.5 the start is near an unstable fixed point.
network: {generator: regular, nodes: 4, degree: 3, positive_fraction: 1}
model: {temperature: [0.5, 5, 10], states: spin}
solver: {initial: 0.500000001, check: false}
output: {bins: 4}
