"""What an estimator reports: coefficients, risks and tests of hypotheses."""
