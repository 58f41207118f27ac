"""Several cohorts: what differs among them, and whether a cut-point holds in all."""
