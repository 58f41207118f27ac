"""A fit for people to read: tables, plots and the page."""
