"""From a design and options to a fit, its refits and its predictions."""
