"""What is known of one peer, and what is said to it."""
