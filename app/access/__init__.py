"""Who may do what, the record of who did, and the limits on every caller."""
