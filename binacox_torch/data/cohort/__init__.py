"""From tables of cells to a cohort: its patients, its outcome and its features. ``reading.py`` runs the steps."""
