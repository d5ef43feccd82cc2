"""What may make a comparison unfair, each with the sign that it has in a table."""

from deahc.trials.users_code import NOISY_DRAWS

OUTSIDE = (
    "The search was given the function's starting box as its bounds. The optimum lies outside "
    "that box, so the search gets no mark or rank against one that may leave it."
)
EARLY = "The search returned before its budget was spent, in some or all of the trials."
REPAIRED = (
    "The search gave points outside the bounds, which were repaired without its knowing, and that "
    "puts it at a disadvantage. Have it call fun.repair(x), and keep the point that comes back."
)
CARELESS = (
    "The climb leaves a member with a value that is not its own, or keeps no better point that "
    "it finds. Unless that is meant, copy a member before moving it, and set x and values."
)
UNREPEATABLE = (
    "A trial came out differently when it was run again, so the code has random numbers of its own "
    "or a memory that outlives a trial. Its stored trials are reused unchecked."
)
NOISY = (
    f"The function is noisy, so an error is the mean of {NOISY_DRAWS} fresh values at the trial's "
    "best point, and successes go by that."
)
COPIES = (
    "Trials that are the same count as one, and one trial gets no mark. If the code is meant to be "
    "random, take its random numbers from rng or numpy.random, and do not seed them."
)
CENTRED = "The optimum is the centre of the box, which favours a search that tries it or averages."
SIGNS = {
    OUTSIDE: "†",
    EARLY: "‡",
    REPAIRED: "*",
    CARELESS: "!",
    UNREPEATABLE: "§",
    NOISY: "¶",
    COPIES: "#",
    CENTRED: "°",
}
