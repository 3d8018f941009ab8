"""Numbers and factors in bedside words."""
