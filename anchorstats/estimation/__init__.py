"""From a design and options to a fit, and on to later questions about it."""
