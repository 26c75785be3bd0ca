"""What a decision costs, what the uncertainty is worth, and how far a sample can be trusted."""
