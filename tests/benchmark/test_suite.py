from pathlib import Path

import pytest

from transcribe.benchmark.suite import read_suite
from transcribe.errors import InputError
from transcribe.methods.backends import COMPARED

GROUP = '[[group]]\nproblems = ["vaccination"]\n'


def suite(tmp_path, text):
    (tmp_path / "suite.toml").write_text(text)
    return read_suite(tmp_path / "suite.toml")


def test_the_default_covers_four_families_on_four_solvers():
    covered = {(case.request.problem.name, case.solver) for case in read_suite().cases}
    assert covered >= {(p, b) for p in ("vaccination", "confinement", "mfg", "calibration") for b in COMPARED}


def test_our_other_suites_are_valid():
    paths = list((Path(__file__).parents[2] / "benchmarks/suites").glob("*.toml"))
    assert paths
    assert all(read_suite(path).cases for path in paths)


def test_a_list_multiplies_only_the_back_ends_that_it_applies_to(tmp_path):
    lists = (
        'backends = ["casadi", "adjoint"]\nschemes = ["euler", "radau"]\ndegrees = [2, 3]\nmethods = "gss1"'
    )
    assert [case.solver for case in suite(tmp_path, GROUP + lists).cases] == [
        "casadi euler",
        "casadi radau degree 2",
        "casadi radau degree 3",
        "adjoint gss1",
    ]


def test_a_registered_solver_is_found_by_its_name(tmp_path, monkeypatch):
    package = tmp_path / "mine-1.2.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: mine\nVersion: 1.2\n")
    (package / "entry_points.txt").write_text("[transcribe.solvers]\nshooting = math:sqrt\n")
    monkeypatch.syspath_prepend(tmp_path)
    (case,) = suite(tmp_path, GROUP + 'backends = ["shooting"]').cases
    assert (case.plugin.version, case.plugin.load()(4)) == ("1.2", 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "group: is missing"),
        ("group = [3]", "group 1: must be a table"),
        ("name = 3\n" + GROUP, "name: must be text"),
        ("[[group]]", "problems: is missing"),
        ('[[group]]\nproblems = ["vacination"]', "Did you mean 'vaccination'"),
        ('[[group]]\nproblems = ["lost.toml"]', "cannot be read"),
        ('[[group]]\nproblems = [{ problem = "vaccination", mode = "nash" }]', "no [game]"),
        (
            '[[group]]\nproblems = ["mfg", { problem = "vaccination", name = "mfg" }]',
            "two different problems",
        ),
        (GROUP + "backend = 'casadi'", "Did you mean 'backends'"),
        (GROUP + "backends = ['geko']", "Did you mean 'gekko'"),
        (GROUP + "backends = ['absent:solver']", "beside the suite"),
        (GROUP + "backends = []", "backends: is empty"),
        (GROUP + "schemes = ['oiler']", "Did you mean 'euler'"),
        (GROUP + "intervals = [1.5]", "whole number"),
        (GROUP + "repeats = 0", "repeats"),
        (GROUP + "time_limit = '1 min'", "time_limit"),
        (GROUP + "options = { start = 1 }", "Did you mean 'starts'"),
        (GROUP + "repeats = 5001\nintervals = [1, 2]", "over the limit of 10000"),
    ],
)
def test_a_fault_names_the_file_and_the_field(tmp_path, text, cause):
    with pytest.raises(InputError, match=r"suite\.toml") as caught:
        suite(tmp_path, text)
    assert cause in str(caught.value)
