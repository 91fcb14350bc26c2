"""The likelihood of many rows, read a block of rows at a time and for many parameters at once."""
