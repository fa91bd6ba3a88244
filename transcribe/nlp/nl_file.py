"""Solve an AMPL .nl file with CasADi's IPOPT. As a program, it does so in a process that can be stopped."""

import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import casadi as ca

from transcribe.nlp.ipopt import NlpAnswer, Settings
from transcribe.nlp.with_casadi import plugin_options, run
from transcribe.ode.kernels import quietly
from transcribe.watch import OutOfTime, Watch

_SLOW_TO_READ = 300_000  # bytes from which reading and differentiating can overrun a time limit


def solve_nl(path: Path, settings: Settings) -> NlpAnswer:
    """The answer in the file's own order of variables and constraints."""
    watch = settings.watch
    if watch.remaining == float("inf") or path.stat().st_size < _SLOW_TO_READ:
        return _solved_here(path, settings)
    job = pickle.dumps((path, replace(settings, watch=Watch()), watch.remaining))
    try:
        with watch.timing("solve"):
            command = [sys.executable, "-m", __name__]
            subprocess.run(command, input=job, stdout=2, timeout=max(watch.remaining, 0) + 0.2, check=True)
    except subprocess.TimeoutExpired:
        raise OutOfTime from None
    return pickle.loads(path.with_suffix(".answer").read_bytes())


def _solved_here(path: Path, settings: Settings) -> NlpAnswer:
    nl = ca.NlpBuilder()
    with quietly():
        nl.import_nl(str(path))
        problem = {"x": ca.vertcat(*nl.x), "f": nl.f, "g": ca.vertcat(*nl.g)}
        solver = ca.nlpsol("nl", "ipopt", problem, plugin_options(settings) | {"expand": True})
    return run(solver, settings, x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)


if __name__ == "__main__":
    file, given, limit = pickle.load(sys.stdin.buffer)
    file.with_suffix(".answer").write_bytes(
        pickle.dumps(_solved_here(file, replace(given, watch=Watch(limit))))
    )
