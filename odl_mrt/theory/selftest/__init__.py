"""The standard cases of `odl-mrt verify`, which test the library itself."""
