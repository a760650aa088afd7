"""The linear estimators under a ridge, lasso or elastic-net penalty."""
