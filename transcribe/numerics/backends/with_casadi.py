"""Collocation in CasADi."""

from transcribe.numerics.candidate import Engine
from transcribe.numerics.collocation.engine import Collocation
from transcribe.numerics.compiled_nlp import solve_compiled
from transcribe.numerics.options import Options
from transcribe.numerics.watch import Watch


def engine(options: Options, watch: Watch) -> Engine:
    return Collocation(solve_compiled, 8_000_000, options, watch)
