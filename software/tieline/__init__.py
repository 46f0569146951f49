"""The command line, the host library and the reports."""
