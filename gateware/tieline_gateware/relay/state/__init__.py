"""What all routines share: the clock, the history, the registers and the mailboxes."""
