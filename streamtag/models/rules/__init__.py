"""Rules that correct a base tagger, learned (Brill) or written by the user."""
