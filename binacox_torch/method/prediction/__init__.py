"""The models that predict: the risk score, and the score card that imitates it."""
