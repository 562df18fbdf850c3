"""What methods and evidence both assume."""
