"""The morphology model, which chooses a bundle of features for each tagged token."""
