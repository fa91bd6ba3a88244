import pytest
from command_line import run

SIR = ("branching", "--profile", "0.3", "--recovery", 0.1, "--max-cases", 50, "--json")


def test_the_exponential_case():
    found = run(*SIR, "--runs", 600).json
    figures = [found[key] for key in ("r0", "malthusian_rate", "extinction_probability")]
    assert figures == pytest.approx([3, 0.2, 1 / 3], rel=1e-6)
    assert found["extinct_share"] == pytest.approx(1 / 3, abs=0.06)


def test_the_seed_fixes_the_runs():
    first, again, other = (run(*SIR, "--runs", 5, "--seed", seed).json["outbreaks"] for seed in (1, 1, 2))
    assert first == again != other


def test_a_profile_in_the_age():
    assert "R0                    2\n" in run("branching", "--profile", "t", "--max-age", 2, "--runs", 0).out


def test_no_infection_is_strict_json():
    assert run("branching", "--profile", "0", "--recovery", 1, "--json").json["malthusian_rate"] is None


@pytest.mark.parametrize(
    "words",
    [
        "--profile x",
        "--profile 1-t",
        "--profile integral(t)",
        "--profile 1 --runs -1",
        "--profile 1 --seed -1",
    ],
)
def test_bad_input(words):
    assert run("branching", "--recovery", 1, *words.split()).status == 2
