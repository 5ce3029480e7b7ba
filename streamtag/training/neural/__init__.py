"""Trains the neural model, on one thread so that a seed fixes the result."""
