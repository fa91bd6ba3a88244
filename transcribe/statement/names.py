"""Names: those that others lead to, and new ones."""

from collections.abc import Container, Iterable, Mapping


def reachable(seeds: Iterable[str], links: Mapping[str, Iterable[str]]) -> set[str]:
    """These names, and all that they lead to."""
    reached, latest = set[str](), set(seeds)
    while latest:
        reached |= latest
        latest = {name for known in latest for name in links.get(known, ())} - reached
    return reached


def unused(name: str, taken: Container[str]) -> str:
    return unused(name + "_", taken) if name in taken else name
