"""What is found when the truth is known: power and false discoveries."""
