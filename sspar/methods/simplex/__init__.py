"""The revised simplex method on the extensive form, with its linear algebra split by scenario."""
