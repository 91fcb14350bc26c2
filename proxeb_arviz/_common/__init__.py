"""The types, checks and defaults of arguments, which every layer shares."""
