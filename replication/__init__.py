"""Oberst, Thams, Peters and Sontag (2021), reproduced through the public API."""
