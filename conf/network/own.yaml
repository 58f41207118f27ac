# Your own module, built as Module(features, inputs) from the training rows. Add arguments as +network.NAME=VALUE.
_target_: ???
