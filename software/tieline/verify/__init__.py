"""The test campaign: every figure that Tieline claims, measured on the gateware."""
