"""Leaves out each site in turn, to find the best predictor for a new one."""
