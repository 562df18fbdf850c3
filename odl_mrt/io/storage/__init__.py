"""Writing scans and arrays, and noticing that an input file has changed."""
