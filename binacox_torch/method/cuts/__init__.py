"""Which cut-points a fit reports. ``finder.py`` runs the steps, in the order of docs/method.md."""
