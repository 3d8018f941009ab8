"""Every table, in one file for each subject."""
