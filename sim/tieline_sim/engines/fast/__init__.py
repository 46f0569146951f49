"""The fast engine: the program's own words as native code, with functions for its ports."""
