"""The datapath's program: equations, and no logic."""
