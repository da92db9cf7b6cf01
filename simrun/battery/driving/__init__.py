"""Drive cycles, and the power that a vehicle needs to follow them."""
