"""Tools for choosing lambda and for judging a proxy."""
