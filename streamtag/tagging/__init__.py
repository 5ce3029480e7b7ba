"""Applies a model to batches: the `Tagger` that users hold, and all that it calls."""
