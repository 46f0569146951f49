"""The outside clock, and the time of day that all ends share."""
