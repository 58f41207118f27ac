"""What a fit leaves: typed, able to predict, and saved."""
