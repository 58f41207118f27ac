out: outputs/${now:%Y-%m-%d_%H-%M-%S}  # folder for the results
overwrite: false  # replace a finished run in that folder
