"""Corpus files to and from Arrow batches, one module for each format."""
