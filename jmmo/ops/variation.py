"""Making new points from old ones."""

from jax import Array
from jax.typing import ArrayLike

from jmmo.operators import repair, variation
from jmmo.ops._calls import Arguments, run


def sbx(
    key: Array,
    p: ArrayLike,
    q: ArrayLike,
    *,
    eta: ArrayLike = 20.0,
    rate: ArrayLike = 1.0,
    variable_rate: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Simulated binary crossover, in PlatEMO's form: two children of each pair of rows.

    A pair crosses with chance `rate`. Each variable then spreads around either parent with chance
    `variable_rate`, by default a half, or is copied. A larger `eta` spreads less. Children may
    leave the box. Any axes before the rows share the random numbers.
    """
    given = Arguments("sbx")
    p, q = given.reals("p", p, "..., n, n_var"), given.reals("q", q, "..., n, n_var")
    if p.shape != q.shape:
        raise given.error("q", f"must have the shape of p, {p.shape}, got shape {q.shape}")
    settings = given.number("eta", eta), given.number("rate", rate, 1)
    share = None if variable_rate is None else given.number("variable_rate", variable_rate, 1)
    return run(variation.sbx, given.key(key), p, q, *settings, share)


def polynomial_mutation(
    key: Array,
    x: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    eta: ArrayLike = 20.0,
    rate: ArrayLike | None = None,
) -> Array:
    """Clip rows to the box, then mutate each variable with chance `rate`, by default 1/n_var.

    The result is inside the box. A larger `eta` gives smaller steps.
    """
    given = Arguments("polynomial_mutation")
    x = given.reals("x", x, "..., n, n_var")
    settings = given.number("eta", eta), None if rate is None else given.number("rate", rate, 1)
    box = given.bounds(lower, upper, x)
    return run(variation.polynomial_mutation, given.key(key), x, *box, *settings)


def binomial_crossover(
    key: Array,
    target: ArrayLike,
    mutant: ArrayLike,
    *,
    rate: ArrayLike = 0.9,
    always_one: bool = True,
) -> Array:
    """Take each variable from the mutant with chance `rate`, and one random variable besides.

    With `always_one=False`, that one is taken only in the rows where no other was.
    """
    given = Arguments("binomial_crossover")
    rows = given.reals("target", target, "n, n_var"), given.reals("mutant", mutant, "n, n_var")
    key, rate = given.key(key), given.number("rate", rate, 1)
    return run(variation.binomial_crossover, key, *rows, rate, always_one=bool(always_one))


def reflect(x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
    """Mirror each variable at the bound that it crosses, stopping at the opposite bound."""
    given = Arguments("reflect")
    x = given.reals("x", x, "..., n_var")
    return repair.reflect(x, *given.bounds(lower, upper, x))
