"""Turns corpora into models: one module or package for each way of training."""
