"""The distinct minima that descents have reached."""

from dataclasses import dataclass

import numpy as np

from transcribe.screening.misfit import Point

# Rises of χ². Two answers nearer than the first tell one story, unless their parameters are the second apart.
_SAME_FIT, _APART = 0.5, 25.0
_SLACK = 0.1  # of a coordinate: a change that no data could show is measured as if it cost this many units


@dataclass(eq=False)
class Basin:
    point: Point
    starts: int = 1

    def holds(self, other: Point) -> bool:
        """Points along a flat ridge count as one minimum. Mirror images, which fit alike, do not."""
        own, unit = self.point.squared, self.point.unit
        shared = min(len(own.residuals), len(other.squared.residuals))
        change = own.residuals[:shared] - other.squared.residuals[:shared]
        if change @ change > _SAME_FIT * unit or abs(self.point.cost - other.cost) > _SAME_FIT * unit:
            return False
        information = own.matrix.T @ own.matrix / unit + _SLACK**2 * np.eye(len(other.z))
        errors = np.diag(np.linalg.pinv(information, hermitian=True))
        return bool(np.all(((self.point.z - other.z) ** 2 < _APART * errors) | (errors > 1)))


def joined(basins: list[Basin], point: Point, starts: int = 1) -> None:
    """Count a minimum in its basin. The list stays in order of cost."""
    for basin in basins:
        if basin.holds(point):
            basin.starts += starts
            basin.point = min(basin.point, point, key=lambda each: each.cost)
            break
    else:
        basins.append(Basin(point, starts))
    basins.sort(key=lambda basin: basin.point.cost)
