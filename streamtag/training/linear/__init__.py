"""Online training of the linear models, over an on-disk cache of feature ids."""
