"""cocotb benches, which touch the gateware only at its pins. They need the `dev` extra."""
