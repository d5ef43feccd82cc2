"""Figs. 2 and 3 and Eqs. (1) and (2), slowly and literally, on NumPy's own SFC64.

Nothing here comes from deahc. It only draws its random numbers in the same order.
"""

import numpy as np


class Random:
    def __init__(self, seed):
        entropy = np.random.SeedSequence(seed).generate_state(24, np.uint64).reshape(3, 8)
        self.copies = [np.random.SFC64() for _ in range(8)]
        for copy, column in zip(self.copies, entropy.T, strict=True):
            copy.state = copy.state | {"state": {"state": np.append(column, np.uint64(1))}}
        self.fresh(256)
        self.pool = []

    def fresh(self, count):
        return np.array([copy.random_raw(count // 8) for copy in self.copies]).T.ravel().tolist()

    def take(self, count):
        if len(self.pool) < count:
            self.pool = self.fresh(256)
        taken, self.pool = self.pool[:count], self.pool[count:]
        return taken

    def uniform(self, count=1):
        return [word % 2**52 / 2**52 for word in self.take(count)]

    def below(self, limit, count=1):
        return [word % 2**32 * limit >> 32 for word in self.take(count)]


def spx(x, random, epsilon=1.0):
    n_p = len(x)
    o = sum(x) * (1 / n_p)
    r = {i: max(random.uniform(i + 1)) for i in range(1, n_p)}  # u^(1/(i+1))
    y = {i: o + epsilon * (x[i - 1] - o) for i in range(1, n_p + 1)}
    c = {1: 0}
    for i in range(2, n_p + 1):
        c[i] = r[i - 1] * (y[i - 1] - y[i] + c[i - 1])
    return y[n_p] + c[n_p]


def ahcxls(best, population, values, n_p, f, random):
    chosen = [best]
    while len(chosen) < n_p:
        (index,) = random.below(len(population))
        if index not in chosen:
            chosen.append(index)
    p, value = [population[index] for index in chosen], values[best]
    while True:
        c = spx(p, random)
        child_value = f(c)
        if child_value < value:
            p[0], value = c, child_value
        else:
            return p[0], value


def draw_donors(size, random):
    donors = []
    for first in range(0, size, 8):
        codes = zip(*(random.below(size - k, 8) for k in (1, 2, 3)), strict=True)
        for i, code in zip(range(first, size), codes, strict=False):
            others = [index for index in range(size) if index != i]
            donors.append([others.pop(digit) for digit in code])
    return donors


def deahcspx(f, box, size, generations, seed, n_p, scale=0.9, cr=0.9):
    """With n_p = 0 it is plain DE. Nothing repairs a point that leaves the box."""
    random, n = Random(seed), len(box)
    population = [
        np.array([a + random.uniform()[0] * (b - a) for a, b in box]) for _ in range(size)
    ]
    values = [f(x) for x in population]
    for _ in range(generations):
        if n_p:
            best = values.index(min(values))
            population[best], values[best] = ahcxls(best, population, values, n_p, f, random)
        donors = draw_donors(size, random)
        rn = [t for _ in range(0, size, 8) for t in random.below(n, 8)]
        words = np.array(random.fresh(size * 8 * -(-n // 32)), np.uint64)
        r = words.view(np.uint16).reshape(size, -1) % 2**15
        survivors = []
        for i, (j, k, l) in enumerate(donors):  # noqa: E741
            v = population[j] + scale * (population[k] - population[l])
            takes = [r[i, t] < round(cr * 2**15) or t == rn[i] for t in range(n)]
            u = np.where(takes, v, population[i])
            value = f(u)
            survivors.append((u, value) if value <= values[i] else (population[i], values[i]))
        population, values = map(list, zip(*survivors, strict=True))
