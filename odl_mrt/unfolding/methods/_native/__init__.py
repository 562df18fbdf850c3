"""Unfolding of scans at their own pixels, with no low-pass filter and no known bandwidth."""
