"""One module per measure, in a folder per family."""
