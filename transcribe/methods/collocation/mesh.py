"""A mesh, and the numbering of its nodes and stages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from transcribe.methods.collocation.schemes import Scheme, interpolation, scheme
from transcribe.methods.engine import Discretisation
from transcribe.nlp.program import Blend
from transcribe.statement.times import merged_times


@dataclass(frozen=True, eq=False)
class Group:
    """The intervals of one degree. `nodes` and `stages` have one row for each."""

    scheme: Scheme
    intervals: np.ndarray
    nodes: np.ndarray
    stages: np.ndarray


@dataclass(frozen=True, eq=False)
class Mesh(Discretisation):
    scheme: str
    edges: np.ndarray
    degrees: np.ndarray
    # (intervals, controls): where a control is one constant. A polynomial through a switch would
    # overshoot its bounds, and one on a singular arc would ring.
    flat: np.ndarray
    free: np.ndarray = field(default_factory=lambda: np.empty(0))  # the edges that the NLP may move
    expected: float = 0.0  # the share of the cost by which the answer on it may differ from the last
    calm: bool = False  # a smooth control has fewer coefficients than stages, so that it cannot ring
    asked: bool = False  # the user fixed it, so it is not refined
    averaged: bool = False  # a shared limit holds in each interval's mean, or flat controls would waste it

    def __len__(self) -> int:
        return len(self.degrees)

    @property
    def stages(self) -> int:
        return int(self.degrees.sum())

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def middles(self) -> np.ndarray:
        return self.edges[:-1] + self.widths / 2

    def parents(self, times: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.edges, times) - 1, 0, len(self) - 1)

    def on(self, edges: np.ndarray) -> Mesh:
        """Other edges, each interval like the one that held its middle."""
        parents = self.parents((edges[:-1] + edges[1:]) / 2)
        free = self.free[np.isin(self.free, edges)]
        return replace(self, edges=edges, degrees=self.degrees[parents], flat=self.flat[parents], free=free)

    def through(self, anchors: np.ndarray) -> Mesh:
        """The mesh with an edge at each anchor, and no sliver beside one."""
        return self.on(edges_through(self.edges, anchors))


_ROUNDING = 1e-13  # a smaller weight is one of a time that lies on a node
_SLIVER = 0.25  # of its shorter interval: an edge this near to an anchor gives way to it


def edges_through(edges: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    after = np.clip(np.searchsorted(anchors, edges), 1, len(anchors) - 1)
    distance = np.minimum(np.abs(edges - anchors[after - 1]), np.abs(anchors[after] - edges))
    widths = np.diff(edges)
    clear = distance > _SLIVER * np.minimum(np.append(widths, np.inf), np.append(np.inf, widths))
    return merged_times(anchors[0], anchors[-1], anchors, edges[clear])


class Grid:
    """Where a mesh's nodes (for states) and stages (for rates and controls) lie.

    An edge at one of `links` has two nodes: one of `nodes_before`, and then one of `edge_nodes`.
    """

    def __init__(self, mesh: Mesh, links: ArrayLike = ()) -> None:
        self.mesh = mesh
        degrees, kind = np.unique(mesh.degrees, return_inverse=True)
        schemes = [scheme(mesh.scheme, int(degree)) for degree in degrees]
        self.edge_nodes = np.append(0, np.cumsum(np.array([len(s.nodes) - 1 for s in schemes])[kind]))
        self.linked = np.isin(np.arange(len(mesh) + 1), np.searchsorted(mesh.middles, links))
        self.edge_nodes += np.cumsum(self.linked)
        self.nodes_before = self.edge_nodes - self.linked
        counts = np.array([len(s.stages) for s in schemes])[kind]
        self.first_stages = np.cumsum(counts) - counts
        self.stage_intervals = np.repeat(np.arange(len(mesh)), counts)
        self.node_times = np.empty(self.edge_nodes[-1] + 1)
        self.stage_nodes = np.empty(counts.sum(), dtype=int)
        self.stage_weights = np.empty(counts.sum())
        self.groups = []
        for index, rule in enumerate(schemes):
            intervals = np.flatnonzero(kind == index)
            nodes = self.edge_nodes[intervals, None] + np.arange(len(rule.nodes))
            stages = self.first_stages[intervals, None] + np.arange(len(rule.stages))
            widths = mesh.widths[intervals, None]
            self.node_times[nodes] = mesh.edges[intervals, None] + widths * rule.nodes
            self.stage_nodes[stages] = nodes[:, rule.stages]
            self.stage_weights[stages] = widths * rule.weights
            self.groups.append(Group(rule, intervals, nodes, stages))
        self.node_times[self.edge_nodes] = self.node_times[self.nodes_before] = mesh.edges
        self.stage_times = self.node_times[self.stage_nodes]
        self.stage_middles = mesh.middles[self.stage_intervals]

    def reading(self, times: ArrayLike, after: ArrayLike = True) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights, on a last axis, that give the states at `times`: one node if all are edges."""
        mesh, times = self.mesh, np.asarray(times)
        nearest = np.searchsorted(mesh.middles, times)
        on_edge = np.abs(mesh.edges[nearest] - times) <= 1e-10 * np.abs(mesh.edges).max()
        at_edges = np.where(after, self.edge_nodes[nearest], self.nodes_before[nearest])[..., None]
        if on_edge.all():
            return at_edges, np.ones((*times.shape, 1))
        intervals, most = mesh.parents(times), max(len(group.scheme.nodes) for group in self.groups)
        s = 2 * (times - mesh.middles[intervals]) / mesh.widths[intervals]
        nodes = np.minimum(self.edge_nodes[intervals, None] + np.arange(most), self.edge_nodes[-1])
        weights = np.zeros(nodes.shape)
        for group in self.groups:
            own, shares = np.isin(intervals, group.intervals), group.scheme.nodes
            weights[own, : len(shares)] = np.vander(s[own], len(shares), True) @ interpolation(shares)
        nodes[on_edge], weights[on_edge] = at_edges[on_edge], np.eye(1, most)
        return nodes, np.where(np.abs(weights) > _ROUNDING, weights, 0)

    def sampled(self, blend: Blend, times: np.ndarray, near: np.ndarray) -> Blend:
        """A quantity that is given at the stages, at `times` on the side of `near`."""
        mesh, intervals = self.mesh, self.mesh.parents(times + 1e-6 * (near - times))
        shape = (len(times), max(group.stages.shape[1] for group in self.groups), blend.weights.shape[1])
        variables, weights = np.zeros(shape, dtype=int), np.zeros(shape)
        s = 2 * (times - mesh.middles[intervals]) / mesh.widths[intervals]
        for group in self.groups:
            own, count = np.isin(intervals, group.intervals), group.stages.shape[1]
            basis = np.vander(s[own], count, True) @ interpolation(group.scheme.nodes[group.scheme.stages])
            stages = self.first_stages[intervals[own], None] + np.arange(count)
            variables[own, :count], weights[own, :count] = (
                blend.variables[stages],
                blend.weights[stages] * basis[..., None],
            )
        return Blend(variables.reshape(len(times), -1), weights.reshape(len(times), -1))

    def polynomials(self, pieces: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Coefficients (quantity, interval, power), from each group's nodes and its values at them."""
        table = np.zeros((len(pieces[0][1]), len(self.mesh), max(len(nodes) for nodes, _ in pieces)))
        for group, (nodes, values) in zip(self.groups, pieces, strict=True):
            table[:, group.intervals, : len(nodes)] = values @ interpolation(nodes).T
        return table

    def through_stages(self, values: np.ndarray) -> np.ndarray:
        return self.polynomials([(g.scheme.nodes[g.scheme.stages], values[:, g.stages]) for g in self.groups])
