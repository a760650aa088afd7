"""A generalised linear predictor's mean loss, as it is and under shifts."""
