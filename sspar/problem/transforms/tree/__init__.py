"""A scenario tree as a top that all ranks know and a block for each subtree below it."""
