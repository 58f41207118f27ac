path: ???  # the model.pt that a fit wrote
trust: false  # run the code that the file names, as a network with a module of your own needs
