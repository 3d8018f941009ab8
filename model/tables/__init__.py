"""Reading the files that people save: text, numbers, times and tables of observations."""
