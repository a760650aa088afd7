"""The estimators, as functions of arrays."""
