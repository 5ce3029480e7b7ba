"""Bytes in and out: finding inputs, opening and decoding them, and placing outputs."""
