"""A long horizon as stretches of time, which are linked only through the first stage."""
