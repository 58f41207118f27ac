"""The layer and the loss."""
