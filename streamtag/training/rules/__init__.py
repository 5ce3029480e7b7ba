"""Learns Brill's rules, and builds models from rules that the user wrote."""
