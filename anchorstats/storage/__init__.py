"""The versioned form in which results are saved and sent to R."""
