"""What every operator needs: checks of arguments, warnings, base classes and pickling."""
