"""The Schur-complement interior-point method."""
