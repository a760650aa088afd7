"""Backtests, and the test that the anchors matter."""
