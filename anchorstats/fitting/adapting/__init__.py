"""Adapts a fit to labelled rows of a new site. The maths is in `adaptation`."""
