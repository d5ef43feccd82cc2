"""The problems by name: Appendix I's twenty, and those that only Tables X and XI use."""

import dataclasses
import decimal
import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from deahc import checks
from deahc.problems.kernel import CompiledFunction
from deahc.problems.problem import Benchmark

# name: formula, half the box's width, each coordinate of the optimum
_ANY_DIMENSION = {
    "sph": ("sphere", 100, 0),
    "ros": ("rosenbrock", 100, 1),
    "ack": ("ackley", 32, 0),
    "grw": ("griewank", 600, 0),
    "ras": ("rastrigin", 5, 0),
    "sch": ("schwefel_2_26", 500, 420.9687),
    "sal": ("salomon", 100, 0),
    "wht": ("whitley", 100, 1),
    "pn1": ("penalised_1", 50, -1),
    "pn2": ("penalised_2", 50, 1),
    "sch12": ("schwefel_1_2", 65.536, 0),
    "step": ("step", 5.12, -5.06),
}
# name: formula, half the box's width, bias, whether it is rotated (Suganthan et al. 2005)
_CEC_2005 = {
    "F1": ("sphere", 100, -450, False),
    "F2": ("schwefel_1_2", 100, -450, False),
    "F3": ("elliptic", 100, -450, True),
    "F4": ("schwefel_1_2", 100, -450, False),
    "F5": ("largest_magnitude", 100, -310, False),
    "F6": ("rosenbrock", 100, 390, False),
    "F7": ("griewank", 600, -180, True),
    "F8": ("ackley", 32, -140, True),
    "F9": ("rastrigin", 5, -330, False),
    "F10": ("rastrigin", 5, -330, True),
}
# name: formula, box, optimum, optimal value
_FIXED_DIMENSION: dict[str, tuple[str, tuple[float, float], Any, float]] = {
    "foxholes": ("foxholes", (-65.536, 65.536), [-31.97833, -31.97833], 0.99800383779445),
    "bump": ("negated_bump", (0, 10), None, -0.8036191),  # the best known value
    "sle": ("sum_of_magnitudes", (-127, 127), [1] * 10, 0),
    "cheb": ("chebyshev_fit", (-512, 512), [128, 0, -256, 0, 160, 0, -32, 0, 1], 0),
    "fms": ("sound_fit", (-6.4, 6.35), [1.0, 5.0, -1.5, 4.8, 2.0, 4.9], 0),
}
# P_sle's matrix, a row to a word. Its right-hand side is the row sums.
_EQUATIONS = (
    "5452954231 9711722669 3186974216 8373753995 9516342339 "
    "1231766333 1578147848 9386347181 8285387275 2122987441"
)

CLASSIC = tuple(_ANY_DIMENSION)[:10]
SUITE = (*CLASSIC, *_CEC_2005)
NAMES = (*SUITE, *tuple(_ANY_DIMENSION)[10:], *_FIXED_DIMENSION)
_TITLES = (
    "sphere, Rosenbrock, Ackley, Griewank, Rastrigin, Schwefel, Salomon, Whitley, penalised 1, "
    "penalised 2, shifted sphere, shifted Schwefel 1.2, rotated ellipsoid, noisy Schwefel 1.2, "
    "Schwefel 2.6, shifted Rosenbrock, rotated Griewank, rotated Ackley, shifted Rastrigin, "
    "rotated Rastrigin"
)
TITLES = dict(zip(SUITE, _TITLES.split(", "), strict=True))


def dimensions_of(name: str) -> tuple[int, ...] | None:
    """The dimensions at which a problem is defined; None if it is at any."""
    if name in _FIXED_DIMENSION:
        optimum = _FIXED_DIMENSION[name][2]
        return (20 if optimum is None else len(optimum),)
    return (10, 30, 50) if name in _CEC_2005 else None


def problem(name: str, dimension: int | None = None, *, noise: bool = True) -> Benchmark:
    """One of the paper's test functions, such as `problem("F7", 30)`.

    `dimension` defaults to 30, or to the only one that the function has. `noise=False` gives
    F4 without its noise.
    """
    name = checks.one_of("function", name, NAMES)
    valid = dimensions_of(name)
    if dimension is None:
        dimension = valid[0] if valid and len(valid) == 1 else 30
    n = checks.whole("dimension", dimension, 1, checks.MAX_DIMENSION)
    if valid and n not in valid:
        listed = ", ".join(map(str, valid))
        raise ValueError(f"{name} is not defined at dimension {n}; valid: {listed}")
    if name in _CEC_2005:
        return _cec_2005(name, n, noise)
    if name in _FIXED_DIMENSION:
        return _fixed(name, n)
    formula, half, at = _ANY_DIMENSION[name]
    function = CompiledFunction(formula, _constants(formula, n))
    box = [(-half, half)] * n
    falls_outside = name in ("sch", "step")
    return Benchmark(name, function, box, 0.0, optimum=[at] * n, needs_repair=falls_outside)


def _in_box(name: str, dimension: int | None, half: float | None, **changes: Any) -> Benchmark:
    usual = problem(name, dimension)
    box = usual.bounds if half is None else [(-half, half)] * usual.dimension
    return dataclasses.replace(usual, bounds=box, **changes)


def table_x_problems() -> list[Benchmark]:
    """In the dimensions and boxes of Ong and Keane."""
    rows = [("sph", 30, 5.12), ("grw", 10, 600), ("bump", 20, None), ("foxholes", 2, None)]
    rows += [("sch", 10, 500), ("ros", 30, 2.048), ("step", 30, 5.12), ("ras", 20, 5.12)]
    return [_in_box(*row) for row in rows]


def table_xi_problems() -> list[Benchmark]:
    """In those of Lozano et al. The table counts a run as a success only at exactly 0."""
    rows = [("sph", 5.12), ("ros", 5.12), ("sch12", 65.536), ("ras", 5.12), ("grw", 600)]
    exact = math.ulp(0.0)
    fits = [_in_box(name, None, None, accuracy=exact) for name in ("sle", "cheb", "fms")]
    return [_in_box(name, 25, half, accuracy=exact) for name, half in rows] + fits


def off_centre(name: str, dimension: int) -> Benchmark:
    """A classic function moved by up to 80% of its box's half-width, along F1's shift vector."""
    centred = problem(name, dimension)
    assert isinstance(centred.function, CompiledFunction)
    shift = np.resize(_data()["F1_shift"], dimension) * (0.008 * centred.bounds[:, 1])
    function = dataclasses.replace(centred.function, shift=shift)
    return dataclasses.replace(
        centred, name=f"{name} moved", function=function, optimum=centred.optimum + shift
    )


def _constants(formula: str, n: int) -> Any:
    i = np.arange(1.0, n + 1)
    match formula:
        case "griewank":
            return 1 / (2 * math.pi * np.sqrt(i))
        case "elliptic":  # in decimal arithmetic, because pow() differs between systems
            powers = decimal.Context(prec=30)
            return [float(powers.power(10, powers.divide(6 * k, n - 1))) for k in range(n)]
        case "negated_bump":
            return i
        case "chebyshev_fit":
            return -1 + np.arange(101) / 50
        case "sound_fit":
            return np.arange(101) * (2 * math.pi / 100)
    return [0.0]


@functools.cache
def _data() -> dict[str, Any]:
    with np.load(Path(__file__).with_name("cec2005.npz")) as archive:
        return dict(archive)


def _cec_2005(name: str, n: int, noise: bool) -> Benchmark:
    formula, half, bias, rotated = _CEC_2005[name]
    shift = _data()[f"{name}_shift"][:n].copy()
    matrix = _data()[f"{name}_matrix_{n}"] if rotated else None
    if name == "F5":
        shift[: math.ceil(n / 4)] = -100
        shift[3 * n // 4 - 1 :] = 100
        matrix = _data()["F5_A"][:n, :n].T
    if name == "F8":
        shift[::2] = -32
    function = CompiledFunction(
        formula,
        _constants(formula, n),
        shift,
        origin=1.0 if name == "F6" else 0.0,
        matrix=matrix,
        bias=bias,
        noise=0.4 if name == "F4" and noise else 0.0,
    )
    box = [(0 if name == "F7" else -half, half)] * n
    accuracy = 1e-6 if int(name[1:]) <= 5 else 1e-2
    return Benchmark(name, function, box, bias, accuracy, shift, bounded=name != "F7")


def _fixed(name: str, n: int) -> Benchmark:
    formula, box, optimum, value = _FIXED_DIMENSION[name]
    function = CompiledFunction(formula, _constants(formula, n))
    if name == "sle":
        equations = np.array([list(row) for row in _EQUATIONS.split()], dtype=float)
        function = dataclasses.replace(function, shift=np.ones(n), matrix=equations.T)
    return Benchmark(name, function, [box] * n, value, optimum=optimum, maximised=name == "bump")
