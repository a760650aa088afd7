"""Fits of one model to several imputed tables, and the record that combines them."""
