"""Who benefits from a treatment: thresholds in markers at which its effect changes."""
