"""Whole jobs from files to files: the pipeline, shards, and the Dask and Spark adapters."""
