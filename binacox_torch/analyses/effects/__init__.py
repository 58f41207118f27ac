"""What else the reported model says of a finding: its curve, its course over time, and its missing values."""
