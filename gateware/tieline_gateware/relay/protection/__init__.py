"""The differential element and what keeps it secure."""
