"""Rows, passes over them, their moments, and coordinates in which those stay accurate."""
