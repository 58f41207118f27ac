"""The prox, and the torch optimizers that apply it."""
