"""Scheme logic: contact inputs and what they do, breaker failure, and the checks of the CTs."""
