"""The ground that the problems and the algorithms stand on; it knows neither.

jit               compiling with numba; passes says how, and cache keeps the result
arrays, rows      the array types, and arithmetic on rows
structs           objects that Python and compiled code share
lanes             eight numbers at a time
elementary        sine, cosine, exp and log with the same bits on every CPU
stream            random numbers
batch             how an algorithm hands points to an objective

These use parts of numba that any release may move. To allow a new one, run the tests with it, and
then widen the range here, in pyproject.toml and in environment.yml.
"""

import numba

if not (0, 62) <= numba.version_info.short < (0, 69):
    raise ImportError(
        f'deahc cannot use numba {numba.__version__}: pip install "numba>=0.62,<0.69"'
    )
