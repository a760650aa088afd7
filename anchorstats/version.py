"""The version, which the R package must share."""

__version__ = "0.1.0"
