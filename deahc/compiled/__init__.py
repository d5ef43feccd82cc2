"""The ground that the problems and the algorithms stand on; it knows neither.

jit               compiling with numba; passes says how, and cache keeps the result
internals, probe  what that takes of numba, and checks that this numba has it
arrays, rows      the array types, and arithmetic on rows
structs           objects that Python and compiled code share
lanes             eight numbers at a time
elementary        sine, cosine, exp and log with the same bits on every CPU
stream            random numbers
batch             how an algorithm hands points to an objective
"""

from deahc.compiled.internals import check_names

check_names()
