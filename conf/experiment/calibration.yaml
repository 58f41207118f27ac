# How often the answers are wrong: on noise, on one true step, and on a straight line.
name: calibration
quick: {seeds: 3, n: [300], noise_p: [50]}
full: {seeds: 100, n: [150, 600], noise_p: [50, 5000]}
