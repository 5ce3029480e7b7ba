"""CRFs, MEMMs, structured SVMs and perceptrons: one set of features, one form of weights."""
