"""The building blocks that projectors and back projections share."""
