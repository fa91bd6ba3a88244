"""Calls from several threads. Those that could crash Python or hang run in a process of their own."""

import contextlib
import io
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import tanh
from types import SimpleNamespace

import pytest
from platforms import needs_posix

import transcribe
from transcribe import watch
from transcribe.jobs.turns import TURN
from transcribe.ode.kernels import quietly
from transcribe.statement.expression import symbol

CONCURRENT = """
import sys, threading, time
from concurrent.futures import ThreadPoolExecutor
import transcribe

def work(index):
    changes = {"set": {"tau": 1e5 * (1 + index % 2)}}
    if index == 4:
        return transcribe.simulate("vaccination", {"u": 0.5}, **changes).final_state["I"]
    options = {"intervals": 20, "tol": 1e-2, **changes}
    if index == 5:
        return transcribe.compare("vaccination", backends=sys.argv[1:], **options)[0].objective
    return transcribe.solve("vaccination", backend=sys.argv[1], **options).objective

streams, lines = (sys.stdout, sys.stderr), 0
with ThreadPoolExecutor(6) as pool:
    calls = [pool.submit(work, index) for index in range(6)]
    while not all(call.done() for call in calls):
        print("EXIT: Restoration Failed!")
        print("KeyboardInterrupt", file=sys.stderr)
        lines += 1
        time.sleep(0.002)
assert [call.result() for call in calls] == [work(index) for index in range(6)]
assert (sys.stdout, sys.stderr) == streams
print(lines)
"""


def executed(script, *words):
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout.splitlines(), done.stderr.splitlines()


@pytest.mark.usefixtures("no_ipopt_program")  # some builds of it differ from run to run in their last digits
@pytest.mark.parametrize(
    "backend",
    [
        "casadi",
        *(pytest.param(b, marks=pytest.mark.slow) for b in ("pyomo", "gekko", "gekko-dynamic", "adjoint")),
    ],
)
def test_concurrent_calls_give_the_same_answers_and_leave_other_threads_prints_alone(backend):
    (*out, count), err = executed(CONCURRENT, backend)
    assert out == ["EXIT: Restoration Failed!"] * int(count) and err == ["KeyboardInterrupt"] * int(count)


def test_a_progress_function_may_solve():
    out, _ = executed(
        "from transcribe import solve\n"
        "solve('linear-quadratic', progress=lambda _: print(solve('linear-quadratic').objective))"
    )
    assert float(out[0]) == pytest.approx(tanh(1) / 2)


@pytest.mark.parametrize(
    "call",
    [
        partial(transcribe.solve, "linear-quadratic"),
        partial(transcribe.compare, "linear-quadratic", backends=["casadi"]),
        partial(transcribe.sweep, "vaccination", {"tau": [1e5]}, tol=1e-2, workers=1),
    ],
    ids=["solve", "compare", "sweep"],
)
def test_a_progress_function_may_wait_for_another_thread(call):
    found = []

    def wait(_):
        if not found:
            other = pool.submit(transcribe.solve, "linear-quadratic", progress=lambda _: None)
            found.append(other.result(timeout=30).objective)

    with ThreadPoolExecutor(1) as pool:
        call(progress=wait)
    assert found == [pytest.approx(tanh(1) / 2)]


def test_solves_that_alternate_at_each_line_of_progress_give_the_same_answers():
    def solved(tau, progress=None):
        result = transcribe.solve("vaccination", set={"tau": tau}, tol=1e-4, progress=progress)
        return result.objective, result["u"].tolist()

    def abreast(tau):
        try:
            return solved(tau, meet)
        finally:
            together.abort()

    def meet(_):
        with contextlib.suppress(threading.BrokenBarrierError):
            met.append(together.wait(30))

    together, met, taus = threading.Barrier(2), [], [1e5, 2e5]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(abreast, taus)) == list(map(solved, taus))
    assert met


@pytest.mark.parametrize("again", [False, True], ids=["at first", "after progress"])
def test_waiting_for_a_turn_is_not_on_the_clock(again, monkeypatch):
    monkeypatch.setattr(watch, "time", clock := SimpleNamespace(now=0.0, perf_counter=lambda: clock.now))
    monkeypatch.setattr(watch, "_thread", threading.local())
    reported, taken = threading.Event(), threading.Event()

    def progress(_):
        reported.set()
        assert taken.wait(30)

    with ThreadPoolExecutor(1) as pool:
        begin = partial(pool.submit, transcribe.solve, "vaccination", time_limit=60, progress=progress)
        if again:
            waiting = begin()
            assert reported.wait(30)
        with TURN:
            taken.set()
            if not again:
                waiting = begin()
            with pytest.raises(TimeoutError):
                waiting.result(timeout=1)
            clock.now += 1000
    result = waiting.result()
    assert result.seconds.total == 0 and not any(attempt["seconds"] for attempt in result.attempts)


def test_a_progress_function_that_raises_leaves_the_turn_free():
    with pytest.raises(ZeroDivisionError):
        transcribe.solve("linear-quadratic", progress=lambda _: 1 / 0)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(transcribe.solve, "linear-quadratic").result(timeout=30).solved


CTRL_C_IN_THE_QUEUE = """
import os, signal, threading, time
from transcribe import solve
from transcribe.jobs.turns import TURN

def hold():
    with TURN:
        taken.set()
        time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(100)

def give_way(_):
    threading.Thread(target=hold, daemon=True).start()
    taken.wait()

taken = threading.Event()
try:
    solve("linear-quadratic", progress=give_way)
except KeyboardInterrupt:
    print("interrupted")
"""


@needs_posix
def test_ctrl_c_ends_a_wait_for_the_turn():
    assert executed(CTRL_C_IN_THE_QUEUE) == (["interrupted"], [])


def test_only_the_solving_thread_is_hushed():
    with contextlib.redirect_stderr(io.StringIO()) as stream:
        with quietly():
            print("hidden", file=sys.stderr)
            other = threading.Thread(target=lambda: print("shown", file=sys.stderr))
            other.start()
            other.join()
        assert sys.stderr is stream and stream.getvalue() == "shown\n"


def test_equal_expressions_are_one_object_whichever_thread_makes_them():
    together, interval = threading.Barrier(4), sys.getswitchinterval()

    def made(_):
        together.wait()
        return [symbol(f"raced{index}") for index in range(30_000)]

    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            first, *others = pool.map(made, range(4))
    finally:
        sys.setswitchinterval(interval)
    assert all(other == first for other in others)
