"""Factors, and taking their effects out of columns."""
