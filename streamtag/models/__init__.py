"""One module or small package for each family of models, and the model file."""
