"""What a host can use: the server, the test source and the fault recorder."""
