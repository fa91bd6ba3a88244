"""Fill a library's template from a Plan."""

import re
import textwrap
from collections.abc import Callable, Mapping
from functools import partial
from math import ceil, floor, log10
from pathlib import Path
from typing import Any

import casadi as ca
import jinja2
import numpy as np

from transcribe.errors import InputError
from transcribe.export.layout import Layout
from transcribe.export.plan import Format, Plan
from transcribe.export.spelling import WIDTH, identifiers, listed, names_used, numeral, prose, source
from transcribe.nlp.casadi_ipopt import MUMPS_OPTIONS, build, run
from transcribe.nlp.ipopt import Settings
from transcribe.ode.kernels import minding_memory
from transcribe.statement.expression import FUNCTIONS, names_in
from transcribe.statement.model import BEFORE, Kind
from transcribe.statement.orders import END
from transcribe.watch import Watch

LIBRARIES = {"casadi": "CasADi", "pyomo": "Pyomo", "gekko": "Gekko"}
_PYOMO_FINEST = 1e-4  # pyomo.dae rounds its times to six decimals
# The start is close to the answer, and a large barrier or push would carry it to another local minimum.
_IPOPT_OPTIONS = {
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
    "mu_init": 1e-6,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
}
_FOR_FITS = {"tol": 1e-7, "acceptable_tol": 1e-6}  # logarithms, and increments of totals, lose digits
# A mesh that needs more than this from so close a start is no use in a script.
_LIMITS = {"max_iter": 300, "max_wall_time": 60}
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters |= {
    "name": jinja2.pass_context(lambda context, key: context["name"](key)),
    "python": jinja2.pass_context(lambda context, e: source(context["outline"].lowered(e), context["name"])),
    "prose": prose,
    "numeral": numeral,
    "listed": listed,
    "literal": ascii,
}


def script(plan: Plan, library: str, solving: bool = True) -> str:
    """Without `solving`, it ends once its model is stated."""
    if library == "pyomo" and np.diff(plan.mesh).min() < _PYOMO_FINEST:
        raise InputError(
            f"{plan.record.problem.name}: time: pyomo.dae cannot hold intervals under {_PYOMO_FINEST:g}. "
            "Use a smaller unit of time, or another library."
        )
    layout, stated = Layout(plan), dict[str, str]()
    render = partial(_rendered, plan, layout, library, solving)
    # A draft without the problem's names shows which of them there are, and which the script needs itself.
    draft = render(lambda key: stated.setdefault(key, "_"), [*FUNCTIONS], "")
    called = [function for function in FUNCTIONS if re.search(rf"(?<![\w.]){function}\(", draft)]
    names = identifiers([*(stated.keys() - {"t", END}), "final#time"], {"t", *names_used(draft)})
    header = _header(plan, layout, library) if solving else ""
    return render((names | {"t": "t", END: names["final#time"]}).__getitem__, called, header)


def _optimum(plan: Plan) -> float | None:
    """Of the model that the CasADi script states. The other libraries' scripts state the same NLP.

    What is run is our template, with names and numbers from `spelling`, and none of the problem's text.
    """
    names: dict[str, Any] = {}
    try:
        with minding_memory():
            exec(script(plan, "casadi", solving=False), names)
            opti, options = names["opti"], _options(plan) | MUMPS_OPTIONS | _LIMITS
            solver = build(
                {"x": opti.x, "f": opti.f, "g": opti.g}, options, expand=True, detect_simple_bounds=True
            )
            start = opti.value(opti.x, opti.initial())
            answer = run(solver, Settings(Watch()), x0=start, lbg=ca.evalf(opti.lbg), ubg=ca.evalf(opti.ubg))
    except RuntimeError:
        return None
    # A script takes CasADi's word for success, which is stricter than ours.
    total = ca.Function("total", [opti.x], [names["total"]])
    return float(total(answer.z)) if solver.stats()["success"] else None


SCRIPT = Format(_optimum, limits_steps=True)


def _options(plan: Plan) -> dict[str, Any]:
    return _IPOPT_OPTIONS | (_FOR_FITS if plan.lowering.core.series else {})


def _rounded_up(value: float) -> float:
    unit = 10.0 ** floor(log10(value))
    return float(f"{ceil(value / unit + 0.1) * unit:.1g}")


def closeness(plan: Plan) -> str:
    """How near the exported problem's objective is to the verified one."""
    relative = plan.sketch.cost_size < 2 * abs(plan.optimum)
    accuracy = _rounded_up(plan.accuracy * (1 if relative else plan.sketch.cost_size))
    return (
        f"within {accuracy:g} ({'relative' if relative else 'absolute'}) of {plan.optimum:.10g}, the optimum "
        "that transcribe found and verified"
    )


def restrictions(plan: Plan) -> list[str]:
    """What the export takes from the verified answer, and does not search again."""
    notes = [
        f"The schedule of {prose(name)} is fixed at the one that transcribe found, since IPOPT cannot search "
        "levels. All else is solved for."
        for name in plan.scheduled
    ]
    if any(constraint.kind is Kind.ORDER for constraint in plan.outline.terminal):
        notes.append(
            "Free times keep the order, and conditions on parameters the truth, that they have in the "
            "verified answer."
        )
    return notes


def _header(plan: Plan, layout: Layout, library: str) -> str:
    record, problem, mode = plan.record, plan.record.problem, plan.record.options["mode"]
    notes = [
        prose(problem.name) + (f": {prose(problem.description)}" if problem.description else ""),
        f"Radau collocation in {LIBRARIES[library]}, on {plan.pieces.sum()} intervals of degree "
        f"{plan.degree}. The last line printed is the objective. It is {closeness(plan)}. "
        "The mesh, the scaling and the first guess come from that answer, so export "
        "again after a large change to the problem.",
        *restrictions(plan),
    ]
    if layout.fixed:
        notes.append(
            "The free times are fixed at the values that transcribe found, since this script reads a delay "
            "at fixed places of the mesh. All else is solved for."
        )
    if mode == "best-response":
        others = "the given strategy" if record.against else "the controls' guess"
        notes.append(
            f"This is one agent's best response where everyone else keeps to {others}. It is not the Nash "
            "equilibrium, which no single minimisation gives."
        )
    elif mode == "social":
        notes.append(
            "This is the social optimum, where everyone does the same. It is not the Nash equilibrium."
        )
    if record.data:
        kind = "synthetic data" if record.data["synthetic"] else "data"
        notes.append(f"The observations are the {kind} of {prose(record.data['file'])}.")
    return "\n\n".join(textwrap.fill(note, WIDTH - 3, break_on_hyphens=False) for note in notes)


def _settings(options: Mapping[str, Any]) -> str:
    values = {
        key: f'"{value}"' if isinstance(value, str) else numeral(value) for key, value in options.items()
    }
    return "{\n" + "".join(f'    "{key}": {value},\n' for key, value in values.items()) + "}"


def _rendered(
    plan: Plan,
    layout: Layout,
    library: str,
    solving: bool,
    name: Callable[[str], str],
    functions: list[str],
    header: str,
) -> str:
    model, outline = plan.lowering.core, plan.outline

    def observed(key: str) -> str:
        bare = key.removesuffix(BEFORE)
        if bare in layout.arguments:
            return f'{"now" if bare == key else "before"}["{name(bare)}"]'
        return key.removesuffix("#") if key.endswith("#") else name(key)  # with #, it is the noise's own

    return _TEMPLATES.get_template(f"{library}.py.jinja").render(
        plan=plan,
        layout=layout,
        model=model,
        outline=outline,
        sketch=plan.sketch,
        name=name,
        functions=functions,
        solving=solving,
        header=header,
        observed=[
            {
                "series": series,
                "source": source(read[0], observed),
                "spread": source(read[1], observed),
                "loss": source(series.noise.loss, observed),
                "columns": {observed(key): values for key, values in series.columns.items()},
                "incremental": any(key.endswith(BEFORE) for key in names_in(read)),
            }
            for series, read in zip(model.series, outline.observed, strict=True)
        ],
        slack=_rounded_up(plan.accuracy * plan.sketch.cost_size),
        options=_settings(_options(plan)),
        mumps=_settings(MUMPS_OPTIONS),
    )
