"""COMTRADE (IEEE C37.111) of every revision, as recorders really write it."""
