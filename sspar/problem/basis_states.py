"""The states of a column or row in a basis. Kernels import them from here, so that little else recompiles them."""

# A variable BETWEEN its bounds is free, and then zero, or superbasic: a crossover has yet to push it to a bound.
BASIC, AT_LOWER, AT_UPPER, BETWEEN = range(4)
