"""A fit in words: the command's first lines, and the page that ``report`` writes."""
