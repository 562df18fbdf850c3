"""How the work is run: threads, compiled kernels and their cache, and progress bars."""
