"""From arrays, frames, formulas and statistics to one checked, labelled problem."""
