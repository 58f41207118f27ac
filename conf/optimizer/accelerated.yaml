lr: null  # a fixed step size; null finds it by backtracking
tol: ${default:tol}  # of the optimality test, as a share of gamma
