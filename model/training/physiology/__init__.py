"""Training a model that reads values alone, and never what was ordered or how often."""
