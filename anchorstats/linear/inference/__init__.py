"""The sampling error of the linear estimators' coefficients and risks."""
