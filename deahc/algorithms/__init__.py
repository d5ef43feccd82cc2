"""The algorithms. A reading order:

run             the state that all share, and `evaluate`, the one place that counts
de              Figs. 1 and 2(b), and Eqs. (1)-(5)
local_search    Fig. 2(a), and its rivals FIR and XHC
crossovers      Fig. 3 (SPX), UNDX, PCX, BLX and PBX
control         F and Cr: fixed, jDE or L-SHADE
boundary        the five boundary rules
methods         the algorithms by name
search          starting one, and driving it

steady_state, rcma, dms_pso and ma_s2 are Section V-G's rivals. auto is `minimize`'s default,
which also draws on quasi_newton and evolution_strategy.

Each algorithm is a frozen dataclass of settings, a Struct of changing state, and a compiled
step that calls `evaluate` whenever it wants values. Between steps all state is in the Structs.
"""
