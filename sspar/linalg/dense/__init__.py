"""The dense saddle-point system of the first stage."""
