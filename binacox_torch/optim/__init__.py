"""The prox, the proximal optimizers and the path solver."""
