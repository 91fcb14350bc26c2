"""The compiled inner loops. They allocate nothing, and use the symbols of the paper."""
