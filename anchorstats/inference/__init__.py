"""Covariances, risks and tests."""
