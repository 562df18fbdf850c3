"""Unfolding through the image: it predicts the sinogram, and it judges the result."""
