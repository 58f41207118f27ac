# No log of the steps. The others are logger=csv and logger=tensorboard.
_target_: null
