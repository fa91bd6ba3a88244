"""Which diagrams a benchmark has, and what each one's caption says."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from matplotlib.figure import Figure

from transcribe.benchmark import plots
from transcribe.benchmark.analysis import Summary, convergences, grouped, summaries
from transcribe.benchmark.profiles import Profile, ladder_profiles, profiles, tag_profiles
from transcribe.benchmark.runs import Benchmark

_FEW_PROBLEMS = 8  # that may each have a panel of single points, and be named in a caption
_MOST_TAGS = 32  # panels in one picture
_MARKS = (
    "The error is the larger of the objective gap and the verified gap. Hollow marks are not solved: their "
    "mesh is coarse, or their iterations are capped. In the grey band, the reference is too inexact to tell "
    "errors apart."
)
_EQUILIBRIA = (
    " An equilibrium's tolerance is not on its objective, so where several solvers level off at one error, "
    "that may be the reference's."
)
_PROFILE = (
    "the share of the problems that each solver solves within a factor of the fastest one's time. Higher is "
    "better, and what is not solved keeps a line under 100 %."
)


@dataclass(frozen=True)
class Diagram:
    draw: Callable[[], Figure]
    caption: str
    on_page: bool = True


def diagrams(benchmark: Benchmark) -> dict[str, Diagram]:
    """By kind. The second of a kind is `profile-2`, and so on."""
    cases = summaries(benchmark.runs)
    # Our schemes last, so that they leave the first colours to the solvers.
    families = list(dict.fromkeys(s.case.family for s in sorted(cases, key=_is_scheme)))
    ladders = ladder_profiles(cases)
    kinds = {
        "work-precision": _work_precision(cases, families),
        "ladder-profile": (_profile(profile, families, True) for profile in ladders),
        "profile": (_profile(profile, families, not ladders) for profile in profiles(cases)),
        "tag-profiles": _by_tag(cases, families),
        "convergence": _convergence(cases, families),
    }
    return {
        kind + f"-{number}" * (number > 1): diagram
        for kind, made in kinds.items()
        for number, diagram in enumerate(made, 1)
    }


def _is_scheme(summary: Summary) -> bool:
    return bool(summary.intervals and summary.case.scheme)


def _work_precision(cases: Sequence[Summary], families: list[str]) -> Iterator[Diagram]:
    better = "Lower and further left is better."
    by_problem = grouped(cases, lambda summary: summary.case.problem).values()
    single = [own for own in by_problem if len({summary.case.family for summary in own}) == len(own)]
    pooled = dict.fromkeys(summary for own in single if len(single) > _FEW_PROBLEMS for summary in own)
    rest = [summary for summary in cases if summary not in pooled]
    # Beside ladders of tolerances, a ladder of meshes for each scheme would crowd a panel.
    schemes = dict.fromkeys(filter(_is_scheme, rest if ladder_profiles(rest) else []))
    if others := [summary for summary in rest if summary not in schemes]:
        draw = partial(plots.errors_figure, others, families, "Work and precision")
        doubt = _EQUILIBRIA * any(summary.case.entry.is_equilibrium for summary in others)
        yield Diagram(draw, f"{better} A line joins one solver's tolerances or meshes. {_MARKS}{doubt}")
    if schemes:
        title = "Work and precision on uniform meshes"
        yield Diagram(partial(plots.errors_figure, [*schemes], families, title), f"{better} {_MARKS}")
    if pooled:
        caption = (
            f"{better} A mark is one solver on one problem, and a failure has none. An error is drawn no "
            "lower than a tenth of its reference's accuracy."
        )
        yield Diagram(partial(plots.cloud_figure, list(pooled), families), caption)


def _profile(profile: Profile, families: list[str], on_page: bool) -> Diagram:
    caption = f"Dolan-Moré profile: {_PROFILE}"
    if profile.tol is None:
        caption += " Each tolerance of a problem counts as a problem."
    if len(names := dict.fromkeys(profile.problems)) <= _FEW_PROBLEMS:
        caption += f" Problems: {', '.join(names)}."
    return Diagram(partial(plots.profile_figure, profile, families), caption, on_page)


def _by_tag(cases: Sequence[Summary], families: list[str]) -> Iterator[Diagram]:
    if tagged := tag_profiles(cases):
        cut = f" Only the {_MOST_TAGS} largest tags are drawn." * (len(tagged) > _MOST_TAGS)
        draw = partial(plots.tag_profiles_figure, tagged[:_MOST_TAGS], families)
        yield Diagram(draw, f"For each tag, with its size in brackets: {_PROFILE}{cut}")


def _convergence(cases: Sequence[Summary], families: list[str]) -> Iterator[Diagram]:
    if meshes := [mesh for series in convergences(cases) for mesh in series.meshes]:
        draw = partial(plots.errors_figure, meshes, families, "Convergence on uniform meshes", by_mesh=True)
        yield Diagram(draw, f"The slope is the order. {_MARKS}")
