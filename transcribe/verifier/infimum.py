"""The word on a control that only approaches an infimum, as ever faster switching does on a singular arc."""

from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import Verdict


def near_infimum(measured: Verdict, infimum: Verdict, tol: float, allowed: float) -> Verdict:
    """`infimum` is the verdict on the convexified problem, and `allowed` the gap to it, relative."""
    verdict = measured.above(infimum, tol)
    if not verdict.optimality > max(allowed, tol):
        return verdict
    text = f"the control is {verdict.optimality:.2g} (relative) above the infimum"
    return verdict.adding(Cause.ROUNDING, text, lapses=verdict.tolerance)
