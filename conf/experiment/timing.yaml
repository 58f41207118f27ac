# Computing time against n with one feature, and against p.
name: timing
methods: [binacox, MT grid, MT all]
quick: {n: [300, 1000], p: [2, 10], n_for_p: 500, seeds: 2}
full: {n: [300, 1000, 2000, 4000], p: [2, 10, 30, 100], n_for_p: 2000, seeds: 5}
