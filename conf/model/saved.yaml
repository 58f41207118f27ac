path: ???  # the model.pt that a fit wrote
