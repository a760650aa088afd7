"""Joins the layers: from a design and a request to estimates, and on to later questions."""
