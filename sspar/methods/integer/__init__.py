"""Branch and bound over an integer first stage, with continuous recourse."""
