"""What a host sees: registers, the protocol, the test source and the fault recorder."""
