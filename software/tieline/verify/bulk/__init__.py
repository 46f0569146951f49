"""The cases named `campaign/…`: random sequences on random circuits, in bulk on the fast engine."""
