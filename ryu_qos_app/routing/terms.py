"""What a request asks of its paths, and the paths that answer it."""

from __future__ import annotations

from typing import NamedTuple

from ..network.elements import Path, reverse

LEAST_MBPS = 0.001  # the smallest rate of a meter
# How far an estimate may wander on a steady path: a share of it, and a fixed amount. A flow is
# admitted strictly inside its bounds, and is outside them only beyond this.
NOISE = {"delay": (0.02, 0.3), "jitter": (0.15, 0.3), "loss": (0.0, 0.0), "hops": (0.0, 0.0)}


def to_bps(mbps: float) -> int:
    """Reservations are whole bits a second, so that they add up exactly."""
    return round(mbps * 1e6)


class Routing(NamedTuple):
    """Paths from the source's switch to the destination's."""

    active: Path
    backup: Path | None
    optimal: bool = False
    lower_bound: float | None = None

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.active,) if self.backup is None else (self.active, self.backup)

    @property
    def back(self) -> Routing:
        return Routing(reverse(self.active), self.backup and reverse(self.backup))


class Terms(NamedTuple):
    """What a request asks of its paths. Flows with equal terms can share a search or a verdict."""

    bounds: tuple[tuple[str, float], ...]
    protection: str
    bidirectional: bool
    minimize: str | None
