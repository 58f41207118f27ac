"""Users' files in (`cohort`), and results out without damage to earlier ones (`atomic`)."""
