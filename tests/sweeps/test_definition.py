import codecs
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmmo
from jmmo.engine.xla import devices
from jmmo.sweeps import definition

TEXT = """# größe
runs = 3
problems = ["MMF1"]

[[algorithms]]
name = "NSGA-II"
label = "größe"
"""


def cells(study, **changes):
    return definition.read(study | changes).cells


def test_grids_suites_and_sizes_per_variable_expand():
    found = definition.read(
        {
            "max_evals": "1000·D",
            "algorithms": [{"name": "mmocl", "grid": {"alpha": [0.1, 0.3], "pop_size": ["50*M"]}}],
            "problems": ["MMF13", {"name": "LSMOP1", "n_obj": 3, "grid": {"n_var": [30, 40]}}],
        }
    ).cells
    assert [(c.problem_label, c.algorithm.pop_size, c.max_evals) for c in found[::2]] == [
        ("MMF13", 100, 3000),
        ("LSMOP1_M3_D30", 150, 30_000),
        ("LSMOP1_M3_D40", 150, 40_000),
    ]
    assert found[1].algorithm_label == "MMOCL(alpha=0.3, pop_size=50*M)"
    assert (found[1].algorithm.alpha, found[1].runs) == (0.3, 31)
    assert found[2].indicators == ("igd", "hv")


def test_the_competitions_protocol_counts_pareto_sets(tmp_path):
    study = {"protocol": "cec2020", "problems": "cec2020", "algorithms": "NSGA-II"}
    found = definition.expand(study, tmp_path, "").cells
    sizes = {c.problem_label: (c.algorithm.pop_size, c.max_evals, c.runs) for c in found}
    assert len(sizes) == 24
    assert (sizes["MMF10"], sizes["MMF16_l3"]) == ((200, 10_000, 21), (800, 40_000, 21))


def test_one_name_with_other_reference_sets_gets_another_label(small):
    problems = [{"name": "MMF11", "suite": suite} for suite in ("cec2019", "cec2020")]
    found = cells(small, problems=[*problems, problems[0] | {"local": False}])
    assert [c.problem_label for c in found] == ["MMF11", "MMF11 (cec2020)", "MMF11 (global)"]
    assert found[0].key == found[2].key
    assert found[0].scoring.key != found[2].scoring.key


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"run": 3}, "unknown key 'run'; did you mean runs"),
        ({"runs": 0}, "runs must be a whole number"),
        ({"algorithms": []}, "algorithms is missing or empty"),
        ({"algorithms": ["NSGA-II", "nsga2"]}, "listed twice"),
        ({"algorithms": [{"name": "MMOCL", "alfa": 1}]}, "did you mean alpha"),
        ({"algorithms": [{"name": "MMOCL", "alpha": [1, 2]}]}, r"grid.alpha = \[1, 2\]"),
        ({"algorithms": [{"name": "MMOCL", "runs": 2}]}, "runs belongs at the top"),
        ({"algorithms": ["NSGA-II", "MMOCL"]}, "MMOCL on MMF1: pop_size=20 is too small"),
        ({"problems": ["MMF1", "MMF99"]}, "unknown problem 'MMF99'"),
        ({"problems": [{"name": "MMF1", "ref": [1]}]}, "ref must be 2 finite numbers"),
        ({"problems": ["nowhere.py:problem"]}, "there is no file"),
        ({"problems": ["ZDT1"], "indicators": ["cec_hv"]}, "does not apply to ZDT1"),
        ({"indicators": ["igdz"]}, "did you mean igd"),
        ({"max_evals": "100*Q"}, "multiple of D, M or N_ops"),
        ({"max_evals": "10.000"}, "thousands separator"),
        ({"max_evals": 10}, "below one population"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(small, tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        jmmo.study.run(small | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(codecs.encode(TEXT.replace("\n", "\r\n"), encoding))
    (cell,) = definition.read(tmp_path / "s.toml").cells
    assert (cell.algorithm_label, cell.runs) == ("größe", 3)


@pytest.mark.parametrize(
    ("line", "hint"),
    [("seed = 0,5", "decimal point"), ("title = “A”", "straight"), ("pop_size = 100*D", "quotes")],
)
def test_bad_toml_names_the_line_and_the_cure(tmp_path, line, hint):
    (tmp_path / "s.toml").write_text(f"\n{line}\n{TEXT}", "utf-8")
    with pytest.raises(ValueError, match=f"s.toml: not valid TOML.*line 2.*{hint}"):
        definition.read(tmp_path / "s.toml")


def test_the_key_follows_what_decides_the_numbers_and_nothing_else(small):
    def key(**changes):
        return cells(small, **changes)[0].key

    nsga2 = functools.partial(dict, name="NSGA-II")
    changes = {"seed": 1, "runs": 4, "pop_size": 24, "max_evals": 240, "history": 2}
    others = [key(**{name: value}) for name, value in changes.items()]
    others += [key(algorithms=nsga2(mutation_eta=5)), key(problems="MMF2")]
    with devices.precision(True):
        others.append(key())
    assert len({key(), *others}) == 9
    assert key() == key(indicators=["igd+"], pop_size="10*D", title="other")
    assert key() == key(algorithms=nsga2(mutation_eta=20, label="other"))
    assert key() == key(algorithms=jmmo.algorithms.NSGA2(pop_size=20), pop_size=40)


def test_the_key_sees_the_data_in_a_users_function(small):
    def key(data):
        def fn(x):
            return x * jax.lax.cond(x[0] > 0, lambda: jnp.sum(data * x[0]), lambda: x[1])

        problem = jmmo.Problem(fn, [0, 0], [1, 1])
        return cells(small, problems=problem)[0].key

    data = np.linspace(0, 1, 5000)
    assert key(data) == key(data.copy()) != key(np.where(np.arange(5000) == 2500, 7, data))


def test_an_edit_to_an_imported_file_changes_the_key_and_the_code(small, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited_model.py").write_text(
        "import jmmo\nfrom edited_part import SCALE\n"
        "problem = jmmo.Problem(lambda x: SCALE * x, [0, 0], [1, 1], traceable=False)"
    )
    found = []
    for scale in (1, 2, 1):
        (tmp_path / "edited_part.py").write_text(f"SCALE = {scale}")
        found += cells(small, problems="edited_model:problem")
    assert [cell.problem.fn(1) for cell in found] == [1, 2, 1]
    assert found[0].key == found[2].key != found[1].key
