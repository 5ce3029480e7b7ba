"""CoNLL columns and vertical files: a line for each token."""
