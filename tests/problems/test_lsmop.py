import jax
import numpy as np
import pytest

from jmmo import problems

LANDSCAPES = {
    "sphere": lambda y: sum(y**2),
    "schwefel": lambda y: max(abs(y)),
    "rosenbrock": lambda y: sum(100 * (y[:-1] ** 2 - y[1:]) ** 2 + (y[:-1] - 1) ** 2),
    "rastrigin": lambda y: sum(y**2 - 10 * np.cos(2 * np.pi * y) + 10),
    "griewank": lambda y: (
        sum(y**2) / 4000 - np.prod(np.cos(y / np.sqrt(np.arange(len(y)) + 1))) + 1
    ),
    "ackley": lambda y: (
        20
        - 20 * np.exp(-0.2 * np.sqrt(np.mean(y**2)))
        - np.exp(np.mean(np.cos(2 * np.pi * y)))
        + np.e
    ),
}
ODD = "sphere griewank rastrigin ackley sphere rosenbrock ackley griewank sphere"
EVEN = "sphere schwefel rosenbrock griewank sphere schwefel rosenbrock sphere ackley"


def linkage(number):
    ramp = np.arange(1, 101) / 100
    return 1 + (ramp if number <= 4 else np.cos(np.pi / 2 * ramp))


def twin(number, x):
    """With M = 2 and D = 100, blocks have 5 and 14 variables (Cheng, Jin and Olhofer, 2017)."""
    y = linkage(number) * x - 10 * x[0]
    g1 = sum(map(LANDSCAPES[ODD.split()[number - 1]], np.split(y[1:26], 5))) / 25
    g2 = sum(map(LANDSCAPES[EVEN.split()[number - 1]], np.split(y[26:96], 5))) / 70
    if number <= 4:
        return (1 + g1) * x[0], (1 + g2) * (1 - x[0])
    if number <= 8:
        return (1 + g1 + g2) * np.cos(np.pi / 2 * x[0]), (1 + g2) * np.sin(np.pi / 2 * x[0])
    return x[0], 2 * (2 + g1 + g2) - x[0] * (1 + np.sin(3 * np.pi * x[0]))


@pytest.mark.slow
@pytest.mark.parametrize("size", ["M2_D100", "M3_D500"])
@pytest.mark.parametrize("number", range(1, 10))
def test_official_values(number, size, check_oracle):
    check_oracle(problems.get(f"LSMOP{number}_{size}"))


@pytest.mark.parametrize("number", range(1, 10))
def test_against_a_plain_twin(number, check_values):
    problem = problems.get(f"LSMOP{number}_M2_D100")
    x = np.random.default_rng(number).uniform(problem.lower, problem.upper, (24, 100))
    check_values(problem, x, [twin(number, row) for row in x])


@pytest.mark.parametrize(
    ("number", "f"),
    [
        *[(n, (0.5, 0.5)) for n in (1, 2, 3, 4)],
        *[(n, (0.5**0.5,) * 2) for n in (5, 6, 7, 8)],
        (9, (0.5, 4)),
    ],
)
def test_the_optimum_lies_on_the_front(number, f, check_values):
    y = np.zeros(100)
    y[1:26], y[26:] = number == 6, number in (3, 7)  # Rosenbrock's optimum is at 1
    x = np.append(0.5, ((y + 5) / linkage(number))[1:])
    check_values(problems.get(f"LSMOP{number}_M2_D100"), [x], [f])


def test_gradients_are_finite_at_the_optimum_and_right_elsewhere():
    gradient = jax.jit(jax.grad(lambda x, fn: fn(x).sum()))
    x = np.vstack([np.zeros(100), np.random.default_rng(0).uniform(0.2, 0.8, 100)])
    step = 1e-6 * np.random.default_rng(1).normal(size=100)
    for number in range(1, 10):
        slope = np.asarray(gradient(x, problems.get(f"LSMOP{number}_M2_D100").fn))
        change = sum(twin(number, x[1] + step)) - sum(twin(number, x[1] - step))
        assert np.isfinite(slope).all()
        assert 2 * slope[1] @ step == pytest.approx(change, rel=1e-3)


@pytest.mark.parametrize(("n_obj", "size"), [(2, 10_000), (3, 9870), (10, 7007)])
def test_fronts(n_obj, size):
    plane, sphere = (problems.get(n, n_obj=n_obj).pareto_front() for n in ("LSMOP4", "LSMOP5"))
    assert len(np.unique(plane, axis=0)) == len(sphere) == size
    np.testing.assert_allclose(plane.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_allclose((sphere**2).sum(axis=1), 1)


def test_the_disconnected_front():
    f1, f2 = problems.get("LSMOP9", n_obj=2).pareto_front().T
    assert (len(f1), f1[0], f2[0]) == (10_000, 0, 4)
    assert (np.diff(f2) < 1e-5).all()
    assert np.diff(f1).max() == pytest.approx(0.631627 - 0.251412, abs=1e-4)


@pytest.mark.parametrize(("n_obj", "least"), [(2, 19), (3, 27)])
def test_too_few_variables(n_obj, least):
    assert problems.get("LSMOP3", n_obj=n_obj, n_var=least).n_var == least
    with pytest.raises(ValueError, match=f"at least {least}, got {least - 1}"):
        problems.get("LSMOP3", n_obj=n_obj, n_var=least - 1)


def test_there_is_no_pareto_set():
    assert not problems.get("LSMOP1").has_pareto_set
    with pytest.raises(ValueError, match="no reference set in decision space"):
        problems.get("LSMOP1").pareto_set()


@pytest.mark.parametrize("variant", ["shifted", "mirrored", "permuted", "rotated"])
def test_a_variant_has_the_same_front_and_another_landscape(variant, check_values):
    plain, varied = (problems.get("LSMOP3_M2_D41", variant=v) for v in (None, variant))
    t = np.linspace(0, 0.9, 5)[:, None]
    rosenbrock = np.isin(np.arange(41), range(11, 36))  # the second group
    best = np.where(np.arange(41) == 0, t, (10 * t + rosenbrock) / (1 + np.arange(1, 42) / 41))
    if variant != "rotated":
        _, order, origin, unit = varied.fn.args
        best = (best / unit + origin)[:, np.argsort(order)]
    assert ((varied.lower <= best) & (best <= varied.upper)).all()
    check_values(varied, best, np.hstack([t, 1 - t]))
    x = np.random.default_rng(0).random((1, 41))
    ours, theirs = (jax.jit(problem.evaluate)(x) for problem in (varied, plain))
    assert abs(ours / theirs - 1).max() > 0.01
