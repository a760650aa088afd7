"""The version, which the R package must share."""

__version__ = "0.2.0"
