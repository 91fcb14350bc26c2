"""What a fit predicts on average, if one column is set to some value in every row."""
