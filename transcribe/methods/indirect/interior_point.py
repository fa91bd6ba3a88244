"""Follow the minimum of a barrier function by Newton's steps, while the barrier is lowered."""

from dataclasses import replace

import numpy as np

from transcribe.methods.indirect.barrier import Barrier, Walls
from transcribe.methods.indirect.curvature import Chain
from transcribe.methods.indirect.descent import Outgrown, Search
from transcribe.methods.indirect.newton import Iterate, Newton

_COLD_LEVEL = 1e-2  # of the cost: a higher barrier would draw every start to the same valley
_COLD_ROOM = 1e-2  # of a variable's range, by which a cold start is moved off its bounds
_WARM_ROOM = 0.1  # of the root of the level: such a move costs a hundredth of the level
_LAST_LEVEL = 15  # times a descent's tolerance: unlike a gradient method, this one knows what is left
_FEASIBLE = 300  # times a descent's tolerance, which makes about a third of what the verifier allows
_FALL = 0.1  # of the level or the softness at a time: one or two steps then find the next minimum
_CENTRED = 5  # levels: a whole step that gains less ends so near the minimum that no other is needed
_SOFTNESS = 0.1  # of the level: the rows then give less than the barrier holds them off
_USUAL_SOFTNESS = 1e-8  # the least, while the violation falls: a stiffer Hessian loses its flat directions
_LEAST_SOFTNESS = 1e-12  # a violation that stands up to this is a local minimum of the violation
_PROGRESS = 0.5  # of the violation: where more is left by a round, the rows must be stiffer
_RISEN = 4  # the factor by which the cost may rise before the barrier is raised to suit it
_OUTGROWN = 1e3  # times its size: the states, and so the rows' sizes, have then changed too


def interior_point(search: Search) -> None:
    barrier, now, unit = _start(search)
    shooting, chain = search.shooting, Chain(now.point.sweep)
    feasible, missed = _FEASIBLE * search.tol, np.inf
    while np.isfinite(now.point.merit):
        try:
            with np.errstate(all="ignore"):
                now = Newton(barrier, chain, now, search.watch).stepped()
        except FloatingPointError:  # the verifier names what is not defined
            return
        sweep, search.multipliers = now.point.sweep, now.prices
        search.accept(now.point.z, sweep.cost)
        cost, violation = abs(sweep.cost) / shooting.size, search.violation(sweep)
        if cost > _OUTGROWN:
            raise Outgrown
        if not now.length or now.left < (_CENTRED if now.length == 1 else 1) * barrier.level:
            last = _LAST_LEVEL * search.tol * search.reference(sweep.cost, unit)
            level, softness = barrier.level, barrier.softness
            if violation <= feasible and level <= 2 * last:
                return
            if violation <= max(feasible, _PROGRESS * missed):
                level = max(_FALL * level, last)
                softness = min(softness, _softness(level, unit))
            elif softness * unit > _LEAST_SOFTNESS:
                softness *= _FALL
            else:
                return
            barrier, missed = replace(barrier, level=level, softness=softness, centre=now.prices), violation
        elif (growth := cost / unit) > _RISEN:
            barrier = replace(barrier, level=barrier.level * growth, softness=barrier.softness / growth)
            unit = cost
        now = replace(now, point=barrier.at(now.point.z, sweep))


def _softness(level: float, unit: float) -> float:
    return max(_SOFTNESS * level / unit, _USUAL_SOFTNESS) / unit


def _start(search: Search) -> tuple[Barrier, Iterate, float]:
    """Also the cost as a multiple of its size, which a start that breaks the constraints can understate."""
    shooting, walls, known = search.shooting, Walls(search.shooting), search.multipliers
    if search.promise is None:
        level, forces, room = _COLD_LEVEL, np.zeros(len(walls.shares)), _COLD_ROOM * walls.spans
    else:  # what is pressed against a bound stays as near it as this level's minimum would be
        level = float(np.clip(search.promise, _LAST_LEVEL * search.tol, _FALL * _COLD_LEVEL))
        slope = shooting.at(search.z).backward(known * shooting.size)[0] / shooting.size
        forces = np.fmax(walls.inward(slope), 0)
        most_room = _WARM_ROOM * np.sqrt(level) * walls.spans
        room = 1 / np.maximum(1 / most_room, forces / (level * walls.shares))
    z = walls.kept_off(search.z, room)
    sweep = shooting.at(z)
    unit = float(np.fmax(1, abs(sweep.cost) / shooting.size))
    barrier = Barrier(shooting, walls, level * unit, _softness(level * unit, unit), known)
    point = barrier.at(z, sweep)
    prices = point.prices
    if search.promise is not None:
        least = barrier.level * shooting.shares / np.maximum(-sweep.excess, np.sqrt(barrier.level))
        prices = np.where(shooting.equality, known, np.maximum(known, least))
    forces = np.maximum(forces, barrier.level * walls.shares / point.room)
    return barrier, Iterate(point, prices, forces), unit
