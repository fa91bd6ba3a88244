"""The entry point: find the command, run it, and turn whatever stops it into a message and a status."""

import argparse
import contextlib
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import NoReturn

from transcribe.cli.terminal import OutputLost, Terminal
from transcribe.errors import InputError, shortage_of, suggest
from transcribe.system.trees import STOP_SIGNALS

# Each command is a module with add_arguments(parser) and run(arguments, terminal) -> exit status.
COMMANDS = {
    "list": ("listing", "list the built-in problems"),
    "show": ("show", "print a problem's file, ready to copy and edit"),
    "import": ("importing", "turn an SBML model or a PEtab problem into a problem file"),
    "solve": ("solve", "solve a problem and verify the answer"),
    "compare": ("compare", "solve on casadi, pyomo, gekko and adjoint, side by side"),
    "game": ("game", "put no effort, Nash and social optimum side by side"),
    "growth": ("growth", "fit early exponential growth to a column of a data file"),
    "simulate": ("simulate", "integrate a problem under given controls"),
    "stress": ("stress", "simulate a policy on draws from a fit's uncertainty"),
    "branching": ("branching", "the early epidemic as a branching process"),
    "verify": ("verify", "score your own control with the verifier"),
    "pareto": ("pareto", "trace the front between two named integrals"),
    "sweep": ("sweep", "solve over a grid of parameter values"),
    "bench": ("bench", "run a benchmark suite and write its report"),
    "export": ("export", "write a stand-alone Gekko, Pyomo or CasADi script, or an AMPL .nl file"),
    "replay": ("replay", "solve a stored result again and report any drift"),
    "reproduce": ("reproduce", "rebuild the sources' figures beside the printed ones"),
    "doctor": ("doctor", "check which back ends and solvers work on this machine"),
}
_STATUSES = "Exit status: 0 solved and verified, 1 not, 2 bad input."


class _Parser(argparse.ArgumentParser):
    def __init__(self, command: str, description: str, terminal: Terminal) -> None:
        super().__init__(f"transcribe {command}", description=description, allow_abbrev=False)
        self._terminal = terminal

    def print_help(self, file: object = None) -> None:
        self._terminal.print(self.format_help())

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _overview() -> str:
    commands = "\n".join(f"  {name:<10} {purpose}" for name, (_, purpose) in COMMANDS.items())
    return (
        "usage: transcribe COMMAND [options]\n\n"
        "Epidemic optimal control, games and calibration, solved several ways and verified.\n\n"
        f"commands:\n{commands}\n\n"
        "Start with `transcribe compare confinement`. `transcribe COMMAND --help` gives a command's "
        f"options.\n{_STATUSES}"
    )


def _one_pair_a_flag(words: list[str]) -> list[str]:
    """Spell `--set a=1 b=2` as two flags, so that a name which follows is not taken for a third pair."""
    spelled: list[str] = []
    flag = None
    for word in words:
        if flag and "=" in word and not word.startswith("-"):
            spelled[-1:] = [f"{flag}={word}"] if spelled[-1] == flag else [spelled[-1], f"{flag}={word}"]
        else:
            spelled.append(word)
            flag = word if word in ("--set", "--column") else None
    return spelled


def _dispatch(words: list[str], terminal: Terminal) -> int:
    if not words or words[0] in ("-h", "--help", "help"):
        terminal.print(_overview())
        return 0 if words else 2
    if words[0] == "--version":
        terminal.print(f"transcribe {metadata.version('epi-transcribe')}")
        return 0
    if words[0] not in COMMANDS:
        raise InputError(f"'{words[0]}' is not a command. {suggest(words[0], COMMANDS)}")
    module_name, purpose = COMMANDS[words[0]]
    module = import_module(f"transcribe.cli.{module_name}")
    parser = _Parser(words[0], f"{purpose[0].upper()}{purpose[1:]}.", terminal)
    module.add_arguments(parser)
    arguments, unknown = parser.parse_known_intermixed_args(_one_pair_a_flag(words[1:]))
    if unknown:
        hint = f"See `{parser.prog} --help`."
        if unknown[0].startswith("-"):
            hint = suggest(unknown[0].partition("=")[0], parser._option_string_actions)
        raise InputError(f"'{unknown[0]}' is not an argument of {words[0]}. {hint}")
    typed = {name: value for name, value in vars(arguments).items() if value != parser.get_default(name)}
    arguments.command, arguments.typed = words[0], typed
    # Solvers' logs go to standard error, so that standard output holds the result and nothing else.
    with contextlib.redirect_stdout(sys.stderr):
        return module.run(arguments, terminal)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if sys.stderr is None:  # closed by the caller
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    terminal = Terminal(as_json="--json" in words)
    # On matrices this small, threads cost more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # So that `kill` cleans up too.
    previous = {number: signal.signal(number, signal.default_int_handler) for number in STOP_SIGNALS}
    try:
        terminal.require_output()
        return _dispatch(words, terminal)
    except InputError as error:
        terminal.fail(str(error))
        return 2
    except KeyboardInterrupt:
        terminal.fail("interrupted.")
        return 130
    except OutputLost as error:
        if str(error):
            terminal.fail(str(error))
        return 1
    except Exception as error:
        shortage = shortage_of(error)
        if shortage is None:
            raise
        terminal.fail(str(shortage))
        return 1
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
