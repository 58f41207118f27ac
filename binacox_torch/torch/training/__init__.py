"""Fitting under a Lightning Trainer, in one process or several."""
