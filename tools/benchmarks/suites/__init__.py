"""Each module here is a suite of its own name.

Its docstring is its help. `configure(parser)` adds its arguments, and `run(arguments)` prints its tables and returns
whether every answer was right.
"""
