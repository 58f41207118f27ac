# Checks a GPU's results against the CPU's, and times both.
name: device
device: gpu
quick: {sizes: [[300, 500]], solvers: [newton, proximal]}
full: {sizes: [[1211, 20531], [4000, 4000]], solvers: [newton, proximal]}
