"""Dask data frames as a source of rows."""
