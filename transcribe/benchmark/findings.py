"""What a benchmark found, in a few sentences that are computed from its runs."""

import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from transcribe.benchmark.analysis import Summary, convergences, grouped, summaries
from transcribe.benchmark.references import BETTER, KNOWN, WORSE
from transcribe.benchmark.runs import CAPPED, COARSE, FAILED, SOLVED, Benchmark
from transcribe.report.markup import Paragraph

_NAMED = 4  # in one list; the tables have the rest


def findings(benchmark: Benchmark) -> list[Paragraph]:
    """A paragraph a subject, where there is something to say of it."""
    cases = summaries(benchmark.runs)
    subjects = [
        ([_tally(benchmark), *_unmeasured(benchmark)], not benchmark.passed),
        (_who_solved(cases), False),
        (_who_is_fastest(cases), False),
        (_on_fixed_meshes(cases), False),
        (_what_failed(cases), False),
        (_beside_known(benchmark, cases), False),
    ]
    texts = [(" ".join(sentences), failed) for sentences, failed in subjects]
    return [Paragraph(text, failed) for text, failed in texts if text]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _joined(names: Iterable[str], most: int | None = _NAMED) -> str:
    words = list(dict.fromkeys(names))
    if most and len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _tally(benchmark: Benchmark) -> str:
    count = Counter(run.outcome for run in benchmark.runs)
    short = {COARSE: "on a mesh too coarse for the tolerance", CAPPED: "stopped at an iteration cap"}
    parts = [f"{count[outcome]} {words}" for outcome, words in short.items() if count[outcome]]
    parts = [f"{count[SOLVED]} solved", *parts, f"{count[FAILED]} failed"]
    return f"{counted(len(benchmark.runs), 'run')}: {', '.join(parts)}."


def _unmeasured(benchmark: Benchmark) -> Iterator[str]:
    if missing := [label for label, reference in benchmark.references.items() if not reference.kind]:
        yield f"No reference, and so no errors, for: {_joined(missing)}."


def _tolerances(cases: Iterable[Summary]) -> str:
    tols = sorted({summary.tol for summary in cases}, reverse=True)
    if len(tols) == 1:
        return f"a tolerance of {tols[0]:g}"
    if len(tols) == 2:
        return f"tolerances of {tols[0]:g} and {tols[1]:g}"
    return f"{len(tols)} tolerances from {tols[0]:g} to {tols[-1]:g}"


def _record_of(ran: Sequence[Summary]) -> str:
    """What one solver did, in words that solvers which did the same share."""
    problems = list(dict.fromkeys(summary.case.problem for summary in ran))
    solved, at = sum(summary.outcome == SOLVED for summary in ran), _tolerances(ran)
    if solved == len(ran):
        return f"solved {_joined(problems) if len(problems) < 3 else f'all {len(problems)} problems'} at {at}"
    if len(ran) == len(problems):
        return f"solved {solved} of {counted(len(ran), 'problem')} ({100 * solved / len(ran):.3g} %) at {at}"
    return f"solved {solved} of {len(ran)} cases, on {counted(len(problems), 'problem')} at {at}"


def _who_solved(cases: Sequence[Summary]) -> Iterator[str]:
    families = grouped((s for s in cases if not s.intervals), lambda summary: summary.case.family)
    for words, alike in grouped(families, lambda family: _record_of(families[family])).items():
        yield f"{_joined(alike, None)}{' each' * (len(alike) > 1)} {words}."
    for family, ran in families.items():
        if capped := [summary for summary in ran if summary.outcome == CAPPED]:
            errors = [summary.error for summary in capped if summary.error is not None]
            left = f", with an error of up to {max(errors):.1e}" if errors else ""
            problems = _joined(summary.case.problem for summary in capped)
            yield f"{family} stopped at its cap on {problems} at {_tolerances(capped)}{left}."


def _winners(races: Sequence[Sequence[Summary]]) -> str:
    """Each race is the solvers of one problem."""
    finishers = ([summary for summary in race if summary.outcome == SOLVED] for race in races)
    firsts = [min(solved, key=lambda summary: summary.seconds).case for solved in finishers if solved]
    if not firsts:
        return ""
    won = sorted(grouped(firsts, lambda case: case.family).items(), key=lambda item: -len(item[1]))
    (leader, most), *others = won
    where = f"{len(most)} of {len(races)} problems" if most[1:] else most[0].problem
    first = f"{leader} is the fastest on {'every problem' if len(most) == len(races) > 1 else where}"
    return _joined([first, *(f"{name} on {len(own) if own[1:] else own[0].problem}" for name, own in others)])


def _slowdowns(races: Sequence[Sequence[Summary]]) -> Iterator[str]:
    times = [{s.case.family: s.seconds for s in race if s.outcome == SOLVED} for race in races]
    wins = Counter(min(race, key=race.__getitem__) for race in times if race)
    for leader, _ in wins.most_common(1):
        ratios = [(name, race[name] / race[leader]) for race in times if leader in race for name in race]
        others = dict.fromkeys(name for name, _ in ratios if name != leader)
        means = [(statistics.geometric_mean(r for of, r in ratios if of == name), name) for name in others]
        if means:
            told = _joined((f"{float(f'{mean:.2g}'):g} for {name}" for mean, name in sorted(means)), None)
            yield f"Where both solve, the time over that of {leader} is {told} (geometric means)."


def _who_is_fastest(cases: Sequence[Summary]) -> Iterator[str]:
    alike = grouped((s for s in cases if not s.intervals), lambda s: (s.case.problem, s.tol))
    races = [race for race in alike.values() if len(race) > 1]
    by_tol = grouped(races, lambda race: race[0].tol)
    ends = dict.fromkeys([max(by_tol), min(by_tol)] if by_tol else [])
    for winners, tols in grouped(ends, lambda tol: _winners(by_tol[tol])).items():
        if winners:
            yield f"To a verified {' and to '.join(f'{tol:g}' for tol in tols)}, {winners}."
    yield from _slowdowns(races)


def _on_fixed_meshes(cases: Sequence[Summary]) -> Iterator[str]:
    for problem, series in grouped(convergences(cases), lambda entry: entry.problem).items():
        orders = sorted((entry.order, entry.family) for entry in series if entry.order is not None)
        if orders:
            told = _joined(f"{order:z.1f} for {family}" for order, family in (orders[0], orders[-1]))
            what = "lowest and highest orders are" if orders[1:] else "order is"
            yield f"On fixed meshes of {problem}, the {what} {told}."


def _what_failed(cases: Sequence[Summary]) -> Iterator[str]:
    failed = (summary for summary in cases if summary.outcome == FAILED)
    for family, lost in grouped(failed, lambda summary: summary.case.family).items():
        causes = Counter(summary.worst.status for summary in lost).most_common()
        why = ", ".join(f"{count} {status}" if lost[1:] else status for status, count in causes)
        yield f"{family} failed on {_joined(summary.case.problem for summary in lost)} ({why})."


def _beside_known(benchmark: Benchmark, cases: Sequence[Summary]) -> Iterator[str]:
    references = [reference for reference in benchmark.references.values() if reference.entry.known]
    if not references:
        return
    if standing_in := [reference for reference in references if reference.kind == KNOWN]:
        yield f"The known value is the reference of {counted(len(standing_in), 'problem')}."
    if local := [reference.entry.label for reference in standing_in if reference.adjoint.solved]:
        yield f"On {_joined(local)}, that is because the adjoint solver's verified answer misses it."
    beaten = [r.entry.label for r in references if r.beside_known(r.adjoint) == BETTER]
    if beaten := beaten + [run.case.problem for run in benchmark.runs if run.beside_known == BETTER]:
        yield f"A verified answer beats the known value on {_joined(beaten)}."
    worse = [summary.worst for summary in cases if summary.worst.beside_known == WORSE]
    silent = [f"{run.case.solver} on {run.case.problem}" for run in worse if not run.warnings]
    if not worse:
        yield "No answer was called solved at a value worse than the known one."
    else:
        unwarned = f"With no warning: {_joined(silent)}" if silent else "Each came with a warning"
        yield f"Called solved at a value worse than the known one: {counted(len(worse), 'case')}. {unwarned}."
