"""Work through the sources part by part. A part that fails says so, and the others go on."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from transcribe.errors import InputError, quoted, suggest
from transcribe.records.record import json_ready
from transcribe.reproduce import calibration, confinement, game, integrators, vaccination
from transcribe.reproduce.findings import FAILED, NO_DATA, Check, Finding, Listing
from transcribe.reproduce.laboratory import Laboratory, NoData, Part, RunFailed

SOURCES = {
    "confinement": confinement.SOURCE,
    "vaccination": vaccination.SOURCE,
    "game": game.SOURCE,
    "calibration": calibration.SOURCE,
    "integrators": integrators.SOURCE,
}


@dataclass(frozen=True, eq=False)
class Section:
    source: str
    heading: str
    findings: Sequence[Finding]

    @property
    def checks(self) -> list[Check]:
        return [finding for finding in self.findings if isinstance(finding, Check)]


@dataclass(frozen=True, eq=False)
class Reproduction:
    sections: Sequence[Section]

    def verdicts(self, source: str | None = None) -> Counter[str]:
        chosen = [section for section in self.sections if source in (None, section.source)]
        return Counter(check.verdict for section in chosen for check in section.checks)

    @property
    def failed(self) -> bool:
        """A difference from a source is a finding. Only a run of ours that went wrong is a failure."""
        return FAILED in self.verdicts()

    def to_dict(self) -> dict[str, Any]:
        sections = [
            {
                "source": section.source,
                "heading": section.heading,
                "checks": [asdict(check) for check in section.checks],
                "tables": [asdict(found) for found in section.findings if isinstance(found, Listing)],
            }
            for section in self.sections
        ]
        return json_ready({"failed": self.failed, "verdicts": self.verdicts(), "sections": sections})


def reproduce(
    name: str | None = None,
    data: str | Path | None = None,
    cases: str | Path | None = None,
    progress: Callable[[str], None] | None = None,
) -> Reproduction:
    if name is not None and name not in SOURCES:
        raise InputError(f"name: {quoted(name)} is not a source. {suggest(name, SOURCES)}")
    if name not in (None, "calibration") and (data, cases) != (None, None):
        raise InputError(f"{name}: uses no data. Leave out --data and --cases, which are for calibration.")
    laboratory = Laboratory(progress=progress)
    # The files are read before any work, so that a wrong one costs no wait.
    if data is not None:
        laboratory.hospital = calibration.hospital_series(Path(data))
    if cases is not None:
        laboratory.cases = Path(cases)
        calibration.case_growth(laboratory.cases)
    sections = []
    for key in SOURCES if name is None else [name]:
        for heading, part in SOURCES[key].parts.items():
            sections.append(Section(key, heading, _findings(part, heading, laboratory)))
    return Reproduction(sections)


def _findings(part: Part, heading: str, laboratory: Laboratory) -> list[Finding]:
    found: list[Finding] = []
    if laboratory.progress:
        laboratory.progress(heading)
    try:
        found.extend(part(laboratory))  # what came before a failure stays
    except (RunFailed, NoData) as error:
        verdict = FAILED if isinstance(error, RunFailed) else NO_DATA
        found.append(Check(heading, "-", "-", verdict, str(error)))
    return found
