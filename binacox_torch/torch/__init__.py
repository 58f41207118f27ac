"""What users of PyTorch import: the layer and the loss, the proximal optimizers, and their Lightning module."""
