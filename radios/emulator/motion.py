"""Where the radios are: standing, following waypoints, or on a random walk."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from radios.emulator.draws import stream
from radios.units import Array

LEG_S = 2.0  # a walker draws a new heading this often
_ROOM_MARGIN_M = 1.0


@dataclass(frozen=True)
class Track:
    """Waypoints are (run time, x, y), and overrule a speed."""

    position_m: tuple[float, float] | None = None
    waypoints: tuple[tuple[float, float, float], ...] = ()
    speed_m_per_s: float = 0.0

    @property
    def route(self) -> tuple[tuple[float, float, float], ...]:
        """The waypoints, from `position_m` at time 0 if they start later."""
        if self.waypoints and self.position_m is not None and self.waypoints[0][0] > 0:
            return ((0.0, *self.position_m), *self.waypoints)
        return self.waypoints

    @property
    def start_m(self) -> tuple[float, float]:
        first = self.waypoints[0][1:] if self.waypoints else (np.nan, np.nan)
        return self.position_m or first


class Motion:
    """Positions as a function of run time. Nothing moves before time 0."""

    def __init__(self, tracks: Sequence[Track], seed: int) -> None:
        self._seed = seed
        self._tracks = list(tracks)
        self._origin_m: Array = np.array([track.start_m for track in tracks], float)
        self._box_m: Array = np.full((2, 2), np.nan)
        self._leg = 0
        self._legs_s = np.zeros_like(self._origin_m)
        self._arrange()

    def _arrange(self) -> None:
        tracks = self._tracks
        self._latest: tuple[float, Array] | None = None
        self._speed = np.array([0.0 if t.waypoints else t.speed_m_per_s for t in tracks])
        self._walkers = np.flatnonzero(self._speed)
        self._routed = np.flatnonzero([bool(track.waypoints) for track in tracks])
        routes = [tracks[radio].route for radio in self._routed]
        longest = max(map(len, routes), default=0) + 1
        self._routes = np.array([route + route[-1:] * (longest - len(route)) for route in routes])
        # The room only grows, so that no walker is ever left outside it.
        spots_m = np.vstack([self._box_m, *(track.start_m for track in tracks)])
        self._box_m = np.array([np.fmin.reduce(spots_m), np.fmax.reduce(spots_m)])
        self._corner_m = self._box_m[0] - _ROOM_MARGIN_M
        self._room_m = self._box_m[1] + _ROOM_MARGIN_M - self._corner_m

    def update(self, tracks: Sequence[Track], time_s: float) -> None:
        """A radio with a new position goes there; one with only a new speed goes on from here."""
        now_m, before, room_m = self.at(time_s), self._tracks, self._room_m
        self._tracks = list(tracks)
        self._arrange()
        walls_moved = not np.array_equal(room_m, self._room_m, equal_nan=True)
        walked_s = self._walked_s(time_s) if len(self._walkers) else np.zeros_like(now_m)
        for radio, (old, new) in enumerate(zip(before, tracks, strict=True)):
            if new != old or walls_moved:
                here_m = now_m[radio] if new.position_m == old.position_m else new.start_m
                self._origin_m[radio] = here_m - self._speed[radio] * walked_s[radio]

    def at(self, time_s: float) -> Array:
        """[radio, (x, y)]; NaN with no position. The same array for as long as nothing moves."""
        time_s = max(time_s, 0.0) if len(self._walkers) or len(self._routed) else 0.0
        if self._latest is None or self._latest[0] != time_s:
            positions_m = self._origin_m.copy()
            if len(self._walkers):
                positions_m[self._walkers] = self._walk(time_s)
            if len(self._routed):
                positions_m[self._routed] = self._follow_routes(time_s)
            self._latest = (time_s, positions_m)
        return self._latest[1]

    def _follow_routes(self, time_s: float) -> Array:
        routes = self._routes
        passed = (routes[:, :, 0] <= time_s).sum(axis=1)
        leg, each = np.clip(passed, 1, routes.shape[1] - 1), np.arange(len(routes))
        start, end = routes[each, leg - 1], routes[each, leg]
        share = np.clip((time_s - start[:, 0]) / np.maximum(end[:, 0] - start[:, 0], 1e-12), 0, 1)
        return np.asarray(start[:, 1:] + share[:, None] * (end - start)[:, 1:])

    def _walk(self, time_s: float) -> Array:
        free_m = self._origin_m + self._speed[:, None] * self._walked_s(time_s) - self._corner_m
        bounced_m = self._room_m - np.abs(free_m[self._walkers] % (2 * self._room_m) - self._room_m)
        return np.asarray(self._corner_m + bounced_m)

    def _walked_s(self, time_s: float) -> Array:
        """Each radio's displacement at unit speed, with no walls."""
        leg, into_s = divmod(max(time_s, 0.0), LEG_S)
        if leg < self._leg:
            self._leg, self._legs_s = 0, np.zeros_like(self._legs_s)
        while self._leg < leg:
            self._legs_s += LEG_S * self._headings()
            self._leg += 1
        return self._legs_s + into_s * self._headings()

    def _headings(self) -> Array:
        angle = stream(self._seed, "walk", self._leg).uniform(0, 2 * np.pi, len(self._tracks))
        return np.column_stack([np.cos(angle), np.sin(angle)])
