"""Questions beside the fit: one feature at a time, who benefits, and how a model does on other rows."""
