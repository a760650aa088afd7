"""What the R package calls, and what it is sent. Nothing here is public."""
