"""A multistart with basin hopping: many seeded descents, roughly at first and then closely for the best."""

import contextlib
from collections.abc import Mapping

import numpy as np

from transcribe.screening.descent import Descent, Goal, descended
from transcribe.screening.draws import drawn, hopped, sensible
from transcribe.screening.findings import Minimum, Screening
from transcribe.screening.minima import Basin, joined
from transcribe.screening.misfit import Misfit, Point, spans_decades
from transcribe.screening.space import Space
from transcribe.statement.expression import walk
from transcribe.statement.model import Model
from transcribe.watch import OutOfTime, Watch

ROUGH_INTEGRATION, CLOSE_INTEGRATION = 1e-5, 1e-9
_KINDLY, _ROUGH, CLOSE = Goal(1.0, 20, kindly=True), Goal(4e-2, 60), Goal(1e-4, 150)
_STARTS, _FOR_EACH = 16, 7  # at most, by default; and for each free parameter
_WORK, _FEWEST = 4e5, 4  # starts × parameters × operations of the model, past which there are fewer starts
_STIFF_COST = 4  # of a start by the implicit method, over one by the explicit
_HOPS, _FIRST_HOP = 3, 1 / 6  # every third start hops from a good minimum, after this share of them
_AT_LEAST, _OFTEN = 0.4, 0.25  # of the default starts, before the search may end; and of those so far
_BEST = 3  # minima that are hopped from
_POLISHED = 6
_HOPELESS = 5  # a descent ends where this many times its promise would not bring it within _FAR of the best
_FAR = 30  # units
_KNEE = 1e-3  # of a parameter's guess: under it, a logarithm gives way to a line
_TIME_SHARE = 0.4  # of a time limit: the back end and the verifier need the rest


def _usual_starts(model: Model) -> int:
    free = sum(unknown.free for unknown in model.parameters)
    affordable = _WORK / (max(free, 1) * len(walk(model.rates)))
    return int(np.clip(affordable, _FEWEST, _STARTS + _FOR_EACH * free))


class _Search:
    def __init__(self, model: Model, watch: Watch) -> None:
        self.space = Space(model)
        self.misfit = Misfit(model, self.space, ROUGH_INTEGRATION, watch)
        self.logarithms = any(map(spans_decades, model.series))
        self.basins: list[Basin] = []
        self.unfinished: list[Point] = []
        self.reached: list[float] = []
        self.tried = 0
        self.stiff = False  # at the guess, and so most likely throughout

    @property
    def points(self) -> list[Point]:
        return sorted([*(basin.point for basin in self.basins), *self.unfinished], key=lambda p: p.cost)

    def run(self, count: int, seed: int, given: list[np.ndarray], insist: bool) -> None:
        """What is given and the guess, then draws and hops. Every other one begins in logarithms."""
        values = self.space.values(sensible(self.misfit))
        space = self.space = self.misfit.space = Space(self.misfit.model, _KNEE * values)
        random, centre = np.random.default_rng(seed), space.coordinates(values)
        self.stiff = self.misfit.at(centre, kindly=True) is None and bool(self.misfit.at(centre, True, True))
        count = max(count // _STIFF_COST, _FEWEST) if self.stiff and not insist else count
        firsts = [(space.coordinates(each), False) for each in given]
        firsts += [(centre, False), (centre, True)] if self.logarithms else [(centre, False)]
        for z, kindly in firsts[:count]:
            self.start(z, kindly, patient=True)
        for index in range(len(firsts), count):
            if not insist and self._exhausted(count):
                break
            best = self.points[:_BEST]
            # A parameter that is held at first makes the others suit it, and so lead to another basin.
            about = centre if index % 8 < 4 else space.guess  # its new size is itself a guess
            held, patient = int(random.choice(np.flatnonzero(space.free))), bool(best) and best[0].stiff
            if index % _HOPS == _HOPS - 1 and index > _FIRST_HOP * count and best:
                z = hopped(space, best[index // _HOPS % len(best)].z, about, held, random)
                self.start(z, True, patient, held)
            else:
                z = drawn(space, about, random, wide=index % 4 > 0)
                self.start(z, index % 2 == 1, patient, held if index % 4 == 1 else None)

    def _exhausted(self, count: int) -> bool:
        """The best minimum has been reached often, and none near it only once: so few are left to find."""
        if self.tried < _AT_LEAST * count or not self.basins or self.points[0] is not self.basins[0].point:
            return False
        best = self.basins[0]
        near = [basin for basin in self.basins if basin.point.cost < best.point.cost + _FAR * best.point.unit]
        return best.starts >= _OFTEN * self.tried and all(basin.starts > 1 for basin in near)

    def start(self, z: np.ndarray, kindly: bool, patient: bool, held: int | None = None) -> None:
        """Where the guess is not stiff, only a `patient` start is followed into stiffness."""
        self.tried += 1
        misfit, allowed = self.misfit, self.space.allowed(z, self.space.free)
        if allowed is None:
            return
        stiff = self.stiff or (patient and misfit.at(allowed, kindly=True) is None)
        point = None if kindly and (self.logarithms or held is not None) else misfit.at(allowed, stiff)
        if point is None and (rough := misfit.at(allowed, stiff, kindly=True)):
            free = self.space.free & (np.arange(len(z)) != held)
            point = misfit.at(descended(misfit, rough, _KINDLY, free).point.z, stiff)
        if point is None:
            return
        found = descended(misfit, point, _ROUGH, enough=self._decided)
        home = next((basin for basin in self.basins if basin.holds(found.point)), None)
        self.reached.append(min(found.point.cost, home.point.cost if home else np.inf))
        if found.converged or home:
            joined(self.basins, found.point)
        else:
            self.unfinished.append(found.point)

    def _decided(self, point: Point, promised: float) -> bool:
        if not self.basins:
            return False
        best = self.basins[0].point
        behind = point.cost - best.cost - _FAR * best.unit
        return _HOPELESS * promised < behind > _FAR * promised or any(b.holds(point) for b in self.basins)


def screened(
    model: Model, count: int | None, seed: int, watch: Watch, given: Mapping[str, float] | None
) -> Screening:
    """`given` are parameters to start from as well. With no `count`, the search may end early."""
    began, share = watch.elapsed, watch.share(_TIME_SHARE)
    watch.report("screening starts")
    search = _Search(model, share)
    with contextlib.suppress(OutOfTime):
        extra = [np.array([given[name] for name in model.parameter_names])] if given else []
        search.run(count or _usual_starts(model), seed, extra, insist=count is not None)
    space, names = search.space, model.parameter_names
    basins, unfinished = _polished(search, Misfit(model, space, CLOSE_INTEGRATION, watch.share(_TIME_SHARE)))

    def minimum(basin: Basin) -> Minimum:
        values = dict(zip(names, space.values(basin.point.z).tolist(), strict=True))
        return Minimum(basin.point.cost, values, basin.starts, basin not in unfinished)

    found, unit, grains = sorted([*basins, *unfinished], key=lambda basin: basin.point.cost), 1.0, {}
    if found:
        best = found[0].point
        slopes = np.linalg.norm(best.squared.matrix, axis=0) / space.stretch(best.z) / np.sqrt(best.unit)
        unit = best.unit
        grains = {name: 1 / slope for name, slope in zip(names, slopes.tolist(), strict=True) if slope}
    reached = tuple(sorted(search.reached))
    return Screening(tuple(map(minimum, found)), reached, search.tried, unit, grains, watch.elapsed - began)


def _polished(search: _Search, misfit: Misfit) -> tuple[list[Basin], list[Basin]]:
    """The minima, and the points near the best from which no descent came to an end."""
    rough = [*search.basins, *map(Basin, search.unfinished)]
    basins: list[Basin] = []
    unfinished: list[Basin] = []
    for rank, basin in enumerate(sorted(rough, key=lambda each: each.point.cost)):
        found = Descent(basin.point, basin in search.basins)
        near = not basins or basin.point.cost < basins[0].point.cost + _FAR * basins[0].point.unit
        if rank < _POLISHED and (near or found.converged):
            with contextlib.suppress(OutOfTime):
                if point := misfit.at(basin.point.z, basin.point.stiff) or misfit.at(basin.point.z, True):
                    found = descended(misfit, point, CLOSE)
        if found.converged or any(each.holds(found.point) for each in basins):
            joined(basins, found.point, basin.starts)
        elif near and not any(each.holds(found.point) for each in unfinished):
            unfinished.append(Basin(found.point, basin.starts))
    return basins, unfinished
