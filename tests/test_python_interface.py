import pickle
import pkgutil
import subprocess
import sys

import pytest

import transcribe


def test_the_public_names():
    assert dir(transcribe) == [
        "InputError",
        "Problem",
        "Result",
        "SolveError",
        "bench",
        "compare",
        "load",
        "pareto",
        "simulate",
        "solve",
        "stress",
        "sweep",
        "verify",
    ]
    assert not {module.name for module in pkgutil.iter_modules(transcribe.__path__)} & {*dir(transcribe)}


def test_importing_the_package_loads_nothing_else():
    program = (
        "import sys, transcribe; print([m for m in sys.modules if m.startswith(('transcribe.', 'numpy'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"


def test_a_result_gives_arrays_a_frame_plots_and_a_display():
    tables = transcribe.load("vaccination").to_dict() | {"name": "<script>$^$\n_"}
    result = transcribe.solve(transcribe.Problem(**tables))
    assert result.to_frame()["S"].tolist() == result["S"].tolist() and result["S"][0] == 1000
    assert "&lt;script&gt;" in result._repr_html_() and "<script>" not in result._repr_html_()
    figure = result.plot()
    figure.draw_without_rendering()
    contrast = next(line for line in figure.axes[0].lines if line.get_label() == "no control")
    idle = transcribe.simulate("vaccination", control={"u": 0})
    assert contrast.get_ydata()[-1] == pytest.approx(idle.final_state["S"])
    assert pickle.loads(pickle.dumps(result)).objective == result.objective
    with pytest.raises(KeyError, match="lambda_S"):
        result["lamda_S"]
    with pytest.raises(transcribe.InputError, match="controls"):
        result.plot("control")


@pytest.mark.parametrize(
    ("name", "control", "idle"),
    [("confinement", "u", 0.32), ("vaccination", "u", 0), ("mfg", "beta", 0.2), ("lockdown-budget", "u", 0)],
)
def test_the_contrast_in_the_plots_is_doing_nothing(name, control, idle):
    (panel,) = transcribe.solve(name).plot("controls").axes
    assert panel.get_title() == control and set(panel.lines[0].get_ydata()) == {idle}


def test_a_failed_solve_raises_with_its_result_unless_asked_not_to():
    with pytest.raises(transcribe.SolveError) as raised:
        transcribe.solve("vaccination", intervals=3)
    assert (
        raised.value.result.objective == transcribe.solve("vaccination", intervals=3, check=False).objective
    )


def test_a_misspelt_keyword_names_itself():
    with pytest.raises(transcribe.InputError, match=r"'interval' is not an option. Did you mean 'intervals'"):
        transcribe.solve("vaccination", interval=3)


def test_a_comparison_is_indexed_by_back_end():
    comparison = transcribe.compare("linear-quadratic", backends=["casadi", "adjoint"])
    assert (
        comparison.agree
        and comparison["adjoint"] is comparison[1]
        and len(comparison.plot().axes[0].lines) == 3
    )
