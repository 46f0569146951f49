"""The logic that carries frames: the UART and the frame port."""
