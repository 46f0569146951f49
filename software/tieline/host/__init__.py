"""The host library: a board's status, settings, test source and fault recorder."""
