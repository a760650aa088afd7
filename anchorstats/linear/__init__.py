"""The linear estimators, as functions of arrays."""
