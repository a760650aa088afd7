"""Anchor regression for binary, count and cost outcomes, as functions of arrays."""
