"""A bundle and a stay become an assessment, singly or in bulk."""
