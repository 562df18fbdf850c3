"""Norms and function spaces, and the user's functions as members of them."""
