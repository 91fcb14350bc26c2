"""Tables on disk, as people really save them."""
