import json

import pytest
from command_line import run


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    fit, policy = (tmp_path_factory.mktemp(name) for name in ("fit", "policy"))
    (fit / "result.json").write_text(run("solve", "calibration", "--json").out)
    (policy / "result.json").write_text(run("solve", "icu-policy", "--params-from", fit, "--json").out)
    return policy, "--fit", fit


def test_the_table_the_files_and_the_fits_warnings(results, tmp_path):
    outcome = run("stress", *results, "--draws", 20, "--out", tmp_path)
    assert outcome.status == 0
    assert all(text in outcome.out for text in ("synthetic", "beds", "From the fit: deaths is cumulative"))
    assert (tmp_path / "stress.png").read_bytes().startswith(b"\x89PNG")
    # The limit binds at the estimates, so about half of the draws pass it.
    assert 0.2 <= json.loads((tmp_path / "stress.json").read_text())["any"]["share"] <= 0.8
    assert "holds other results" in run("stress", *results, "--draws", 21, "--out", tmp_path).err


def test_a_higher_limit_is_never_exceeded(results):
    found = run("stress", *results, "--draws", 10, "--set", "capacity=2000", "--json").json
    assert found["any"]["exceeded"] == 0
    assert found["constraints"]["constraints.beds"]["largest_excess"] is None


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["--draws", 0], "draws: 0"), (["--seed", -1], "seed"), (["--set", "capacty=1"], "mean 'capacity'")],
)
def test_bad_input(results, words, cause):
    outcome = run("stress", *results, *words)
    assert outcome.status == 2
    assert cause in outcome.err
