# Recovery of planted cut-points against n.
name: recovery
p: 50
n_cut_points: [1, 2, 3]
methods: [binacox, paper, MT-B, MT-LS]
quick: {simulator: binacox, n: [300, 600], seeds: 2}
full: {simulator: tick, n: [500, 1000, 4000], seeds: 20}  # the paper's figures come from tick's simulator
