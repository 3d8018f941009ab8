"""The pages under /ward."""
