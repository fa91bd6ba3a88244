"""The indirect reference."""

from transcribe.numerics.candidate import Engine
from transcribe.numerics.indirect.engine import Indirect
from transcribe.numerics.options import Options
from transcribe.numerics.watch import Watch


def engine(options: Options, watch: Watch) -> Engine:
    return Indirect(options, watch)
