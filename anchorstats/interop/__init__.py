"""What other packages and R call."""
