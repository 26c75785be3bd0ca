"""The parts of branch and bound that `integer` and the integer L-shaped method share."""
