"""Many small programs with one pattern, solved in turn by compiled pivots, with HiGHS for the hard ones."""
