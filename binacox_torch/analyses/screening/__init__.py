"""One feature at a time: rankings, and the best cut of each with its test."""
