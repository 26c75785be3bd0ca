"""What compiled kernels are made of: the decorator and its cache, SIMD lanes, and BLAS without the GIL."""
