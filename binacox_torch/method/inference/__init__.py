"""What can be claimed of the chosen cut-points."""
