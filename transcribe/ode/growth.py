"""Which states can grow exponentially from next to nothing, as the infected do."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transcribe.ode.scales import random_points, state_sizes, stays_positive
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute, names_in
from transcribe.statement.model import Model

_EIGEN_WORK = 2e6  # points × states³ that the search may spend
_TAKES_PART = 1e-2  # of the growing modes. The susceptible of a young epidemic have far less
_ROUNDING = 1e-9  # of the fastest mode: a conserved total has a rate of zero but for this


@lru_cache(maxsize=16)
def _jacobians(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and (entry, point), with the states at most as large as they start, and any controls."""
    points = random_points(model, state_sizes(model.initial_guess[:, None]), stays_positive(model))
    index = {name: column for column, name in enumerate(model.state_names)}
    rates = model.undelayed(model.rates)
    pairs = [(row, n) for row, rate in enumerate(rates) for n in sorted(names_in([rate]) & index.keys())]
    slopes = compute([gradient(rates[row], [name])[0] for row, name in pairs], points)
    rows, columns = np.array([(row, index[name]) for row, name in pairs], dtype=int).reshape(-1, 2).T
    return rows, columns, np.nan_to_num(slopes, posinf=0, neginf=0)


@lru_cache(maxsize=16)
def _growth(model: Model) -> tuple[np.ndarray, float]:
    """The modes of what the positive states feed one another. Each lies in a group that feeds itself."""
    positive, (rows, columns, slopes) = stays_positive(model), _jacobians(model)
    feeding = np.where((rows == columns)[:, None], slopes, np.maximum(slopes, 0))
    kept = positive[rows] & positive[columns] & feeding.any(axis=1)
    graph = sparse.csr_array((np.ones(kept.sum()), (rows[kept], columns[kept])), shape=(len(positive),) * 2)
    groups = csgraph.connected_components(graph, connection="strong")[1]
    growing, fastest = np.zeros(len(positive), dtype=bool), 0.0
    for group in np.unique(groups[positive]):
        members = np.flatnonzero(groups == group)
        own = kept & (groups[rows] == group) & (groups[columns] == group)
        # Where few points can be afforded, those with the most feeding are the ones that may grow.
        points = np.argsort(-feeding[own].sum(axis=0))[: max(int(_EIGEN_WORK / len(members) ** 3), 2)]
        matrices = np.zeros((len(points), len(members), len(members)))
        entries = feeding[own][:, points].T
        matrices[:, members.searchsorted(rows[own]), members.searchsorted(columns[own])] = entries
        rates, modes = np.linalg.eig(matrices)
        grows = rates.real > _ROUNDING * np.abs(feeding[kept][:, points]).max(axis=0, initial=0)[:, None]
        parts = np.abs(modes * np.linalg.pinv(modes).transpose(0, 2, 1))
        growing[members] = (parts * grows[:, None]).sum(axis=2).max(axis=0) > _TAKES_PART
        fastest = max(fastest, float(np.max(rates.real * grows)))
    return growing, fastest


def growing_states(model: Model) -> np.ndarray:
    """For each state, whether it is positive and takes part in a mode that can feed its own growth."""
    return _growth(model)[0]


def growth_rate(model: Model) -> float:
    """Of the fastest such mode."""
    return _growth(model)[1]


def outflow_rates(model: Model) -> np.ndarray:
    """The fastest that each state drains, for each unit of it."""
    (rows, columns, slopes), drains = _jacobians(model), np.zeros(len(model.states))
    drains[rows[rows == columns]] = np.maximum(-slopes[rows == columns].min(axis=1), 0)
    return drains


@lru_cache(maxsize=16)
def coupled_states(model: Model) -> int:
    """The size of the largest group of states that read one another, which sets a factorisation's cost."""
    rows, columns, _ = _jacobians(model)
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(model.states),) * 2)
    return int(np.bincount(csgraph.connected_components(graph, directed=False)[1]).max())
