"""A tokeniser that is learned from a treebank, as corrections to the English rules."""
