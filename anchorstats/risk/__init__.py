"""A fit's risk on its training rows, on other rows and across folds."""
