"""Records become stored readings and stays."""
