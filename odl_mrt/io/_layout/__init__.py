"""How a stored array maps onto the views of a scan and the pixels of its detector."""
