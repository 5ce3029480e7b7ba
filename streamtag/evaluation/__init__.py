"""Metrics, and reports that people can look at."""
