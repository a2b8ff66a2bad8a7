"""Figures 8 and 9: a ship that sails in, and links that walk."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from controller.algorithms.esc.limits import PrivacyMask
from controller.algorithms.esc.priced import PricedLoop
from controller.algorithms.esc.settling import FLOOR_WITHIN, network_of
from radios.units import Array, from_db, to_db
from testbed.papers.findings import Check, Figure, Table
from testbed.papers.lin import scenes
from testbed.papers.parts import Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_PERIOD_S = 0.01
_STEPS_PER_MOVE = 10
_STEPS_PER_BEARING = 50
_START_M = scenes.SHIP_M + np.array([300.0, 0.0])
_SHIP_M_PER_S, _LINK_M_PER_S = 10.0, 1.0
_MOVING_DB = 0.25
_THRESHOLD_DB = -3.0  # against the interference at full power, at the start


def _voyage(links: int, steps: int) -> Array:
    """[step]: interference over the threshold, the rate, and the shares on floor and moving."""
    rng = np.random.default_rng(0)
    coast, mask, loop = scenes.Coast.draw(links, rng), PrivacyMask(6, rng), PricedLoop(links)
    heading = rng.uniform(0, 2 * np.pi, links)
    stride_m = _LINK_M_PER_S * _PERIOD_S * np.column_stack([np.cos(heading), np.sin(heading)])
    threshold_w = coast.full_interference_w(_START_M) * from_db(_THRESHOLD_DB)
    power_w: Array = np.zeros(links)
    rows = []
    for step in range(steps):
        ship_m = _START_M - np.array([_SHIP_M_PER_S * _PERIOD_S * step, 0])
        if step % _STEPS_PER_MOVE == 0:
            coast = replace(coast, tx_m=coast.tx_m + _STEPS_PER_MOVE * stride_m)
            if step % _STEPS_PER_BEARING == 0:
                weights = coast.sensed(ship_m)
            problem = coast.limited(weights / weights.sum(), 1.0)
            network, limits = network_of(problem)
            network = replace(network, min_power_w=np.full(links, 1e-8 * scenes.MAX_POWER_W))
        limit = replace(limits[0], limit_w=mask.masked_w(threshold_w / float(weights.sum())))
        before_w, power_w = power_w, loop.step(network, {0: limit}, power_w)
        sinr = power_w * network.own_gain / network.interference_w(power_w)
        moving = np.abs(power_w - before_w) > (from_db(_MOVING_DB) - 1) * before_w
        over = power_w @ coast.ship_gain(ship_m) / threshold_w
        on_floor = sinr >= FLOOR_WITHIN * scenes.MIN_SINR
        rows.append((over, np.log2(1 + sinr).sum(), on_floor.mean(), moving.mean()))
    return np.array(rows)


def part(links: int, duration_s: float) -> Part:
    over, rate, on_floor, moving = _voyage(links, round(duration_s / _PERIOD_S)).T
    protected, converging = 100 * np.mean(over <= 1), 100 * moving.mean()
    table = Table(
        f"A mobile run of {duration_s:g} s with {links} links (figures 8 and 9)",
        ("Share of the time (%)", "Published", "Priced loop"),
        [
            ("The ship is under its threshold", 100.0, protected),
            ("A link is converging", 2.0, converging),
            ("A link meets its floor", None, 100 * on_floor.mean()),
        ],
        f"The ship sails in from {_START_M[0]:g} m at {_SHIP_M_PER_S:g} m/s, and links walk at "
        f"{_LINK_M_PER_S:g} m/s. The paper runs for 10 minutes, and does not define converging: "
        f"here it is a change of over {_MOVING_DB:g} dB in one 10 ms iteration. The mask is on, "
        f"and the threshold is {-_THRESHOLD_DB:g} dB under the first interference at full power.",
    )
    checks = [
        Check(
            "A moving incumbent is protected all of the time",
            bool(np.all(over <= 1)),
            f"the closest is {-to_db(over.max()):.1f} dB under its threshold",
        ),
        Check(
            "A link spends about 2% of its time converging, or less",
            bool(converging < 2.5),
            f"{converging:.2f}%",
        ),
    ]

    def plot(canvas: "Canvas") -> None:
        time_s = _PERIOD_S * np.arange(len(over))
        top, middle, bottom = canvas.subplots(3, 1, sharex=True)
        top.plot(time_s, to_db(over))
        top.axhline(0, color="black", linestyle=":")
        top.set(ylabel="Interference over\nthe threshold (dB)")
        middle.plot(time_s, rate)
        middle.set(ylabel="Sum-rate\n(bit/s/Hz)")
        bottom.plot(time_s, 100 * on_floor)
        bottom.set(ylabel="Floors met (%)", xlabel="Time (s)", ylim=(-3, 103))

    note = (
        "The limit falls by the mask's 3 dB stairs as the ship comes nearer. The rate also falls "
        "when a costly floor that had been given up can be met again."
    )
    return Part([table], [Figure("mobile", "A ship sails in", plot, note)], checks)
