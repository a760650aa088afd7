"""Regressions of D = [X, y] on what is seen of the anchor, with a file for each kind."""
