"""PEtab problems: the public suite and benchmarks, and small ones with closed forms."""

import numpy as np
import pytest
import yaml
from command_line import run
from public_data import public_file
from sbml_models import petab
from scipy import stats
from scipy.optimize import minimize_scalar

import transcribe

STEADY = (9, 10, 17, 18)
# The negative log-likelihood at the nominal values, from the collection's own stored simulations.
BENCHMARKS = {
    "Bertozzi_PNAS2020/problem.yaml": 158.8643,
    "Rahman_MBS2016/Rahman_MBS2016.yaml": 21.1535,
    "Boehm_JProteomeRes2014/Boehm_JProteomeRes2014.yaml": 138.222,
    "Giordano_Nature2020/Giordano_Nature2020.yaml": 287.6278,
}
MODEL = {"species": {"x": 2}, "parameters": {"k": 1}, "reactions": [({"x": -1}, "k*x")]}
PARAMETERS = "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate"
MEASURED = "observableId|simulationConditionId|time|measurement"
TABLES = {
    "parameter": [PARAMETERS, "k|log10|0.01|10|0.5|1"],
    "condition": ["conditionId", "one"],
    "observable": ["observableId|observableFormula|noiseFormula", "y|x|0.1"],
    "measurement": [MEASURED, "y|one|1|1.301", "y|one|2|0.7"],
}


def solved(index, folder, *flags, **options):
    outcome = run("import", index, "--out", folder / "out", *flags)
    assert outcome.status == 0, outcome.err
    return transcribe.solve(folder / "out" / "problem.toml", **options)


@pytest.mark.parametrize("case", range(1, 21))
def test_the_suite(case, tmp_path):
    index = public_file(f"petab/suite/{case:04}/_{case:04}.yaml")
    if case in STEADY:
        outcome = run("import", index, "--out", tmp_path)
        assert outcome.status == 2 and "steady state" in outcome.err
    else:
        wanted = -yaml.safe_load(index.with_stem(f"{index.stem}_solution").read_text())["llh"]
        assert solved(index, tmp_path, "--nominal").objective == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("name", BENCHMARKS)
def test_a_published_model_at_its_nominal_values(name, tmp_path):
    result = solved(public_file(f"petab/{name}"), tmp_path, "--nominal")
    assert result.objective == pytest.approx(BENCHMARKS[name], abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*BENCHMARKS][:3])
def test_a_published_fit_is_no_worse(name, tmp_path):
    assert solved(public_file(f"petab/{name}"), tmp_path).objective < BENCHMARKS[name] + 2e-4


def test_conditions_replicates_placeholders_and_scales(tmp_path):
    index = petab(
        tmp_path,
        MODEL,
        parameter=[PARAMETERS, "fast|log|0.1|9|1.5|1", "gain|lin|0|9|3|1", "share|lin|||0.2|0"],
        condition=["conditionId|k|x", "c|0.5|", "high|fast|4", "unused|1|1"],
        observable=[
            "observableId|observableFormula|noiseFormula|observableTransformation",
            "y|observableParameter1_y * x**2|noiseParameter1_y * y|lin",
            "Y|x + time|noiseParameter1_Y / 2|log10",
        ],
        measurement=[
            f"{MEASURED}|observableParameters|noiseParameters",
            *("y|c|1|4|gain|share", "y|c|1|5|gain|share", "y|c|2|1|2|0.3", "y|high|0|40|gain|share"),
            *("Y|high|1|2||0.4", "Y|high|1|2.5||0.8", "Y|high|3|3||0.6"),
        ],
    )
    means = np.array([12 / np.e, 12 / np.e, 8 / np.e**2, 48])
    wanted = stats.norm(means, means * [0.2, 0.2, 0.3, 0.2]).logpdf([4, 5, 1, 40]).sum()
    times, deviations = np.array([1, 1, 3]), np.log(10) * np.array([0.2, 0.4, 0.3])
    wanted += stats.lognorm(deviations, scale=4 * np.exp(-1.5 * times) + times).logpdf([2, 2.5, 3]).sum()
    assert solved(index, tmp_path, "--nominal").objective == pytest.approx(-wanted, rel=1e-6)
    assert "unused" in (tmp_path / "out" / "problem.toml").read_text().splitlines()[1]


def test_events_and_switches_under_several_conditions(tmp_path):
    """The second measurement is at the very time of a switch, where SBML takes the side that is stated."""
    model = {"parameters": {"x": 1, "day": 1, "w": None}, "rules": ["w = piecewise(10, time <= 2, 20)"]}
    tables = TABLES | {
        "parameter": [PARAMETERS],
        "condition": ["conditionId|day", "soon|0.5", "late|2.5"],
        "observable": ["observableId|observableFormula|noiseFormula", "y|x + w|1"],
        "measurement": [MEASURED, "y|soon|1|13", "y|late|2|11", "y|late|3|23"],
    }
    index = petab(tmp_path, model | {"events": [("time >= day", {"x": "3*x"})]}, **tables)
    assert solved(index, tmp_path).objective == pytest.approx(-3 * stats.norm.logpdf(0), rel=1e-9)


DOUBLED = MODEL | {"events": [("time >= 1.5", {"k": "2*k"})]}


def test_a_parameter_that_an_event_changes_is_estimated(tmp_path):
    """The data are exact for k = 0.3."""
    rows = [f"y|one|{t}|{2 * np.exp(-0.3 * (t + max(t - 1.5, 0)))}" for t in (1, 2, 3)]
    result = solved(petab(tmp_path, DOUBLED, **TABLES | {"measurement": [MEASURED, *rows]}), tmp_path)
    assert result.parameters["k_initial"] == pytest.approx(0.3, rel=1e-5)


def test_a_cell_names_the_value_in_the_table_and_a_formula_the_present_one(tmp_path):
    tables = {
        "parameter": [PARAMETERS, "k|lin|0|9|0.5|0", "k_initial|lin|0|9|100|0"],
        "condition": ["conditionId|x", "one|k", "two|3"],
        "observable": [
            "observableId|observableFormula|noiseFormula",
            "y|x + 10*k + observableParameter1_y|1",
        ],
        "measurement": [f"{MEASURED}|observableParameters", "y|one|2|10|k", "y|two|1|106|k_initial"],
    }
    wanted = stats.norm([0.5 * np.exp(-1.25) + 10 + 0.5, 3 * np.exp(-0.5) + 5 + 100]).logpdf([10, 106]).sum()
    assert solved(petab(tmp_path, DOUBLED, **tables), tmp_path).objective == pytest.approx(-wanted, rel=1e-6)


def test_a_compartment_that_an_event_resizes_is_estimated(tmp_path):
    """The amount, 2 × 3 at first, is 6/e at t = 2 and lies in a size of 4."""
    model = MODEL | {"reactions": [({"x": -1}, "cell*x/2")], "events": [("time >= 1", {"cell": "4"})]}
    tables = {
        "parameter": [PARAMETERS, "cell|lin|1|9|2|1"],
        "measurement": [MEASURED, f"y|one|2|{1.5 / np.e}"],
    }
    result = solved(petab(tmp_path, model, **TABLES | tables), tmp_path)
    assert result.parameters["cell_initial"] == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize(
    "tables",
    [
        {"parameter": [PARAMETERS, "lag|lin|0|1|0|1"]},
        {
            "condition": ["conditionId|lag", "one|0", "two|1"],
            "measurement": [MEASURED, "y|one|1|1", "y|two|1|1"],
        },
    ],
)
def test_a_delay_that_is_not_always_0_is_not_left_out(tables, tmp_path):
    event = ("time >= 0.5", {"x": "2*x"}, {"delay": "lag", "early": True})
    index = petab(tmp_path, MODEL | {"parameters": {"k": 1, "lag": 0}, "events": [event]}, **TABLES | tables)
    assert "values from the time of its trigger" in run("import", index, "--out", tmp_path / "out").err


@pytest.mark.parametrize(
    ("prior", "density", "backend"),
    [
        ("normal|0.3;0.05", stats.norm(0.3, 0.05).logpdf, "casadi"),
        ("logNormal|-1;0.2", stats.lognorm(0.2, scale=np.exp(-1)).logpdf, "casadi"),
        ("parameterScaleNormal|-0.5;0.1", lambda k: stats.norm(-0.5, 0.1).logpdf(np.log10(k)), "casadi"),
        ("parameterScaleNormal|-0.5;0.1", lambda k: stats.norm(-0.5, 0.1).logpdf(np.log10(k)), "adjoint"),
        ("parameterScaleUniform|-2;-0.5", lambda k: -1e6 * max(k - 10**-0.5, 0), "casadi"),
    ],
)
def test_a_prior_gives_the_mode_of_its_posterior(prior, density, backend, tmp_path):
    rows = [f"{PARAMETERS}|objectivePriorType|objectivePriorParameters", f"k|log10|0.01|10|0.2|1|{prior}"]
    index = petab(tmp_path, MODEL, **TABLES | {"parameter": rows})
    mode = minimize_scalar(
        lambda k: -stats.norm(2 * np.exp([-k, -2 * k]), 0.1).logpdf([1.301, 0.7]).sum() - density(k),
        bounds=(0.05, 2),
        options={"xatol": 1e-8},
    )
    assert solved(index, tmp_path, backend=backend).parameters["k"] == pytest.approx(mode.x, rel=5e-4)


@pytest.mark.parametrize(
    ("kind", "rows", "words"),
    [
        ("measurement", [MEASURED, "y|one|inf|1"], "line 2, time: has a measurement at the steady state"),
        ("measurement", [MEASURED, "y|two|1|1"], "'two' is not a condition"),
        ("measurement", [MEASURED, "z|one|1|1"], "'z' is not known"),
        ("measurement", [MEASURED, "y|one|1|1,3"], "decimal point"),
        ("measurement", [f"{MEASURED}|noiseParameters", "y|one|1|1|0.2"], "1 values for 0 placeholders"),
        ("measurement", [MEASURED.replace("|", ","), "y,one,1,1"], "tabs"),
        (
            "observable",
            ["observableId|observableFormula|noiseFormula|noiseDistribution", "y|x|1|laplace"],
            "Laplace",
        ),
        ("observable", ["observableId|observableFormula|noiseFormula", "y|x + z|1"], "reads 'z'"),
        (
            "observable",
            ["observableId|observableFormula|noiseFormula", "y|__import__('os')|1"],
            "cannot be read",
        ),
        ("parameter", [f"{PARAMETERS}|objectivePriorType", "k|lin|0|1|0.5|1|laplace"], "a laplace prior"),
        ("observable", ["observableId|observableFormula|noiseFormula", "y|rateOf(x)|1"], "rateOf"),
        ("parameter", [PARAMETERS, "r0|lin|0|1|0.5|1"], "has no value of its own"),
        ("parameter", [PARAMETERS, "k|lin|2|1|0.5|1"], "leaves the range 2 to 1"),
        ("condition", ["conditionId|x", "one|nothing"], "no number and no parameter"),
    ],
)
def test_a_fault_names_its_file_and_cause(kind, rows, words, tmp_path):
    outcome = run("import", petab(tmp_path, MODEL, **TABLES | {kind: rows}), "--out", tmp_path / "out")
    assert outcome.status == 2 and f"{kind}.tsv" in outcome.err and words in outcome.err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version: 1", "version: 2.0.0", "other than 1"),
        ("model.xml", "file:///model.xml", "nothing is fetched"),
    ],
)
def test_a_fault_of_the_index(old, new, words, tmp_path):
    index = petab(tmp_path, MODEL, **TABLES)
    index.write_text(index.read_text().replace(old, new))
    assert words in run("import", index, "--out", tmp_path / "out").err
