"""Arrays, compiling and threads."""
