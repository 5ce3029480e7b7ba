"""Decoders and sums over tag lattices: arrays in, arrays out, no word of words or files.

Ties break one way everywhere: of two equally good paths, the winner has the lower tag at the last
position where they differ. Models keep their scores on a binary grid, so sums are exact and a tie
is a tie in every decoder, whatever the order of addition.
"""
