"""Formulas on plain arrays that several subpackages share."""
