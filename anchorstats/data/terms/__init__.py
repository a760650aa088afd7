"""A formula's terms: parsed, evaluated on columns and laid out as a matrix."""
