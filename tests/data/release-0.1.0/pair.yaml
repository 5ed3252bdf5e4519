# The config of unfinished.h5.checkpoint, and of unfinished-sweep/ over model.coupling=1,2,3.
network: {generator: regular, nodes: 2, degree: 1, positive_fraction: 1}
model: {temperature: [0.5, 1, 2]}
output: {bins: 4}
