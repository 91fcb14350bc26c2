"""The calls that fit, and the stages that they share."""
