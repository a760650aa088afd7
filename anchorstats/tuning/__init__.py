"""Paths and cross-validation over lambda and the penalty."""
