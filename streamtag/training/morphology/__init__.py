"""Training of the morphology model."""
