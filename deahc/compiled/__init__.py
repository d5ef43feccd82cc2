"""The ground that the problems and the algorithms stand on; it knows neither.

jit, cache    compiling with numba, and keeping the result
structs       objects that Python and compiled code share
lanes         eight numbers at a time
elementary    sine, cosine, exp and log with the same bits on every CPU
stream        random numbers
batch         how an algorithm hands points to an objective
"""
