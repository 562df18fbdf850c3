"""Comparing unfolding methods over a grid of settings."""
