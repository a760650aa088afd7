"""Fits with a `family`: from a design to the problems that `anchorstats.glm` solves, and back."""
