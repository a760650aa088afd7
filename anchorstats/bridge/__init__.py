"""What the R package needs from Python."""
