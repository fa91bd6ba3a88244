"""A solver's refusal of the user's options, as bad input."""

import re

from transcribe.errors import InputError
from transcribe.options import SolverOptions

# The words of IPOPT, APOPT and AMPL's solver library. APOPT goes on to solve without the option.
_COMPLAINT = re.compile(
    r"^.*(?:not a valid (?:option|setting)|value expected, but"
    r"|(?:unknown|unrecogni[sz]ed|invalid) (?:keyword|option)"
    r"|bad value|OPTION_INVALID(?! in file)|DYNAMIC_LIBRARY_FAILURE).*$",
    re.IGNORECASE | re.MULTILINE,
)
_LONGEST = 200  # characters of a program's own words


def refusal(solver: str, cause: str, given: SolverOptions | None = None) -> InputError:
    listed = ", ".join(f"{name}={value}" for name, value in (given or {}).items())
    remedy = "See its manual for its options and their values."
    return InputError(f"solver_options: {solver} refuses {listed or 'them'}: {cause}. {remedy}")


def require_accepted(solver: str, log: str, given: SolverOptions) -> None:
    if given and (found := _COMPLAINT.search(log)):
        words = " ".join(found[0].replace("Exception message:", "").split())
        raise refusal(solver, words.partition(". Check the")[0][:_LONGEST].rstrip("."), given)
