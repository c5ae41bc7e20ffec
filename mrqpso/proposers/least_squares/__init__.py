"""A global search for the least sum of squares, or for every root, which uses the residuals themselves."""
