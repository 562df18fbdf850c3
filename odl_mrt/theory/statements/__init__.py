"""A numerical check of each of the paper's statements."""
