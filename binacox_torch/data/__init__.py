"""Tables in memory: what their cells mean, the outcome, and features as numbers."""
