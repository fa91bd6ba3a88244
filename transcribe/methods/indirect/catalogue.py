"""The adjoint solver's methods: what each runs, on which grid, and which problems it takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from transcribe.errors import InputError
from transcribe.methods.indirect.curvature import affordable
from transcribe.methods.indirect.descent import Descent
from transcribe.methods.indirect.equilibrium import MAX_UNKNOWNS, implicit_iteration, projected_iteration
from transcribe.methods.indirect.grids import MAX_STEPS
from transcribe.methods.indirect.gss1 import gss1
from transcribe.methods.indirect.interior_point import interior_point
from transcribe.methods.indirect.least_squares import gauss_newton, levenberg_marquardt
from transcribe.methods.indirect.projected_gradient import projected_gradient
from transcribe.methods.indirect.quasi_newton import quasi_newton
from transcribe.methods.indirect.shooting import Shooting
from transcribe.ode.scales import path_constraints
from transcribe.statement.model import Model

_WORK = 4e6  # iterations × steps: fewer iterations where each is dear, so that a hopeless run ends
_MOST_ITERATIONS = 20_000  # of a gradient method: the textbook ones need thousands


@dataclass(frozen=True)
class Patience:
    fewest: int = 500  # iterations, however dear they are
    most: int = _MOST_ITERATIONS
    price: float = 1  # of an iteration, in gradients

    def iterations(self, steps: int) -> int:
        return min(max(int(_WORK / (self.price * steps)), self.fewest), self.most)

    def overdrawn(self, steps: int) -> bool:
        """Whether even the fewest iterations cost more than a run may, so that none should follow it."""
        return self.price * steps * self.fewest > _WORK


_USUAL = Patience()
_ENDLESS = Patience(fewest=_MOST_ITERATIONS)
_NEWTONS = Patience(fewest=100, most=500, price=10)  # it usually needs 10 to 50


@dataclass(frozen=True)
class Need:
    met_by: Callable[[Model], bool]
    refusal: str


def _is_plain(model: Model) -> bool:
    return not (model.terminal or path_constraints(model) or model.parameters or model.end.free)


_NO_EQUILIBRIUM = "cannot find this game's equilibrium"
_A_FIT = Need(lambda model: bool(model.series), "is for fits")
_PLAIN = Need(_is_plain, _NO_EQUILIBRIUM)
_NO_FORMS = Need(
    lambda model: _is_plain(model) and not (model.series or model.forms),
    "takes no constraints, free parameters, free final time, events, delays or at(…)",
)


@dataclass(frozen=True)
class Method:
    name: str  # as the record gives it
    descend: Descent
    degree: int = 2  # of a smooth control's pieces
    cells: int | None = None  # where it treats the control as values on a fine grid
    patience: Patience = _USUAL
    max_steps: int = MAX_STEPS
    max_unknowns: float = float("inf")
    first_order: bool = False  # its error is that of its own steps, everywhere
    textbook: bool = False
    need: Need | None = None
    for_nash: "Method | None" = None
    for_switches: "Method | None" = None  # where it cannot move a switch itself
    for_constraints: "Method | None" = None  # where its dense matrices fit

    def running(self, model: Model, pinned: tuple[str, ...]) -> "Method":
        """The method that really runs on this model."""
        found = self.for_nash if model.population else (pinned and self.for_switches) or self
        if found is None or (found.need and not found.need.met_by(model)):
            refusal = found.need.refusal if found and found.need else _NO_EQUILIBRIUM
            raise InputError(f"method: {self.name} {refusal}. Leave it out to use the default.")
        return found

    def on(self, shooting: Shooting) -> "Method":
        """The method that really runs on this grid."""
        constrained = self.for_constraints if shooting.rows and affordable(shooting) else None
        return constrained or self


_QUASI_NEWTON = Method("quasi-newton", quasi_newton)
_INTERIOR_POINT = Method("interior-point", interior_point, patience=_NEWTONS)
# Straight pieces need this many cells for a cost that is right to six digits.
_PROJECTED = Method(
    "projected-gradient", projected_gradient, degree=1, cells=360, patience=_ENDLESS, textbook=True
)
# Euler's steps are cheap, and so many are needed.
_GSS1 = Method(
    "gss1", gss1, degree=0, cells=2000, patience=_ENDLESS, max_steps=5 * MAX_STEPS, first_order=True
)

_IMPLICIT_NASH = Method("implicit projected iteration", implicit_iteration, max_unknowns=MAX_UNKNOWNS)
_PROJECTED_NASH = replace(_PROJECTED, name="projected iteration", descend=projected_iteration, need=_PLAIN)
_GSS1_SWITCHES = replace(_GSS1, name="gss1, then quasi-newton on the switch times", descend=quasi_newton)

_ALL = (
    replace(_QUASI_NEWTON, for_constraints=_INTERIOR_POINT, for_nash=_IMPLICIT_NASH),
    replace(_PROJECTED, for_nash=_PROJECTED_NASH),
    replace(_GSS1, need=_NO_FORMS, for_switches=_GSS1_SWITCHES),
    Method("gauss-newton", gauss_newton, need=_A_FIT),
    Method("levenberg-marquardt", levenberg_marquardt, need=_A_FIT),
)
METHODS = {method.name: method for method in _ALL}
DEFAULT = METHODS[_QUASI_NEWTON.name]
