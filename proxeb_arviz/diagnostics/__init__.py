"""What is doubtful about a fit, and what to do about it."""
