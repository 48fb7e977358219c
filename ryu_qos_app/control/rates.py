"""Rates from the byte counts of successive readings of a switch."""

from __future__ import annotations

from collections.abc import Mapping

from ..dataplane.entries import Key, Rule


class Rates:
    def __init__(self) -> None:
        self._counts: Mapping[Key, tuple[float, int]] = {}
        self._mbps: dict[Key, float] = {}

    def update(self, counts: Mapping[Key, tuple[float, int]]) -> None:
        """`counts` has the time and the bytes: those a rule matched, or a meter dropped."""
        self._mbps = {}
        for key, (now, count) in counts.items():
            then, before = self._counts.get(key, (now, 0))
            if now > then and count >= before:
                self._mbps[key] = (count - before) * 8e-6 / (now - then)
        self._counts = counts

    def of(self, rule: Rule) -> tuple[float, float] | None:
        """The Mbit/s that a classifier lets through, and that its meter drops."""
        offered = self._mbps.get(rule.key)
        if offered is None:
            return None
        policed = min(self._mbps.get(("meter", rule.meter), 0.0), offered)
        return offered - policed, policed
