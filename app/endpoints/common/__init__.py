"""What every route shares: roles, limits, bodies and replies."""
