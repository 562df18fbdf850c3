"""The formulas behind `FilteredBackProjection`."""
