"""From arrays, frames and files to one checked, labelled problem."""
