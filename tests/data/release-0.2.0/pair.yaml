# The config of sweep/, unfinished-sweep/ and unfinished.h5.checkpoint.
# Both sweeps vary model.coupling: the finished one over 1,2 and the other over 1,2,3.
network: {generator: regular, nodes: 2, degree: 1, positive_fraction: 1}
model: {temperature: [0.5, 1]}
conditions: {free: {}, held: {0: 1}}
output: {bins: 4}
