"""Section IX-C: how well somebody who reads every message can range a moving ship.

The observer knows the links' powers, their gains to the sensor, and how the limit grows with the
ship's distance. It knows none of the sensor's random numbers.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from controller.algorithms.esc.limits import PrivacyMask
from controller.algorithms.esc.messages import Grant, Margin
from controller.algorithms.esc.priced import PricedLoop
from controller.algorithms.esc.printed import PrintedLoop
from controller.algorithms.esc.problem import PowerProblem
from controller.algorithms.esc.sensors import Limit
from controller.algorithms.esc.settling import network_of
from radios.units import Array, from_db
from testbed.papers.findings import Check, Figure, Table
from testbed.papers.lin import scenes
from testbed.papers.parts import Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_MESSAGES_PER_S = 100
_MARGINS_DB = (0.0, 6.0, 12.0, 20.0)
_REFERENCE_M = 1500.0  # at this distance the limit is a tenth of the load at full power
_HALF_STAIR_DB = 1.5
_ONE_SENSOR = np.ones(1)


@dataclass(frozen=True)
class Watched:
    """A value for each second, but for the stream's correlation."""

    guess_m: Array
    rate: float
    stream_correlation: float


def _limit(distance_m: Array) -> Array:
    return (distance_m / _REFERENCE_M) ** scenes.EXPONENT


def _distance_m(limit: Array) -> Array:
    return _REFERENCE_M * np.maximum(limit, 0) ** (1 / scenes.EXPONENT)


def _correlation(first: Array, second: Array) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) > 1e-9 * first.max() else 0.0


def watch_paper(problem: PowerProblem, distance_m: Array, rng: np.random.Generator) -> Watched:
    """The mean of eq. 6 is a quarter of the limit less half the load, so a second undoes it."""
    messages: list[object] = []
    loop, (network, _) = PrintedLoop(len(problem), rng, messages.append), network_of(problem)
    powers_w: list[Array] = [np.zeros(len(problem))]
    for limit in _limit(distance_m).tolist():
        powers_w.append(loop.step(network, {0: Limit(_ONE_SENSOR, limit)}, powers_w[-1]))
    stream = np.array([each.margin_w for each in messages if isinstance(each, Margin)])
    guesses = 4 * stream + 2 * np.array(powers_w[:-1]) @ problem.load_per_w[:, 0]
    return Watched(
        _distance_m(guesses.reshape(-1, _MESSAGES_PER_S).mean(axis=1)),
        float(problem.rates(np.array(powers_w[_MESSAGES_PER_S::_MESSAGES_PER_S])).mean()),
        _correlation(stream, distance_m),
    )


def watch_priced(
    problem: PowerProblem, distance_m: Array, margin_db: float, rng: np.random.Generator
) -> Watched:
    """One grant gives the limit in force exactly, so the loop is stepped once a second."""
    messages: list[object] = []
    loop, (network, _) = PricedLoop(len(problem), tap=messages.append), network_of(problem)
    mask, middle = PrivacyMask(margin_db, rng), slice(_MESSAGES_PER_S // 2, None, _MESSAGES_PER_S)
    limits = [mask.masked_w(limit) for limit in _limit(distance_m).tolist()][middle]
    powers_w = [loop.step(network, {0: Limit(_ONE_SENSOR, limits[0])}, np.zeros(len(problem)))]
    messages.clear()
    for limit in limits:
        powers_w.append(loop.step(network, {0: Limit(_ONE_SENSOR, limit)}, powers_w[-1]))
    stream = np.array([each.headroom for each in messages if isinstance(each, Grant)])
    in_force = stream * (np.array(powers_w[:-1]) @ problem.load_per_w[:, 0])
    expected_db = margin_db / 2 + _HALF_STAIR_DB if mask.on else 0.0
    return Watched(
        _distance_m(in_force * from_db(expected_db)),
        float(problem.rates(np.array(powers_w[1:])).mean()),
        _correlation(stream, distance_m[middle]),
    )


def part(voyages: int, duration_s: int) -> Part:
    rng = np.random.default_rng(0)
    coast = scenes.Coast.draw(60, rng)
    sensor_gain = scenes.gain(coast.tx_m, scenes.SENSORS_M[1:2])
    problem = coast.problem(10 * sensor_gain / sensor_gain.sum()).without_floors()
    time_s = np.arange(duration_s * _MESSAGES_PER_S) / _MESSAGES_PER_S
    watched, true_m = [], []
    for voyage in range(voyages):
        outward_m = rng.uniform(500, 1000) + rng.uniform(10, 30) * time_s
        distance_m = outward_m if voyage % 2 else outward_m[::-1]
        true_m.append(distance_m[_MESSAGES_PER_S // 2 :: _MESSAGES_PER_S])
        priced = [watch_priced(problem, distance_m, margin_db, rng) for margin_db in _MARGINS_DB]
        watched.append([watch_paper(problem, distance_m, rng), *priced])

    names = ["The paper's", "None", *(f"Ours, {margin:g} dB" for margin in _MARGINS_DB[1:])]
    # [mask, voyage, second]
    guess_m = np.array([[each.guess_m for each in row] for row in watched]).swapaxes(0, 1)
    errors = 100 * np.abs(guess_m / true_m - 1).reshape(len(names), -1)
    median, worst = np.percentile(errors, [50, 95], axis=1)
    stream = np.mean([[each.stream_correlation for each in row] for row in watched], axis=0)
    followed = [np.mean(list(map(_correlation, guesses, true_m))) for guesses in guess_m]
    rate = np.mean([[each.rate for each in row] for row in watched], axis=0)
    table = Table(
        f"What an observer learns of the ship's distance, over {voyages} voyages (figure 11)",
        (
            "Mask",
            "Median error (%)",
            "95th percentile (%)",
            "Correlation of the messages",
            "Correlation of the guess",
            "Sum-rate kept (%)",
        ),
        [
            ("published", None, None, 0.07, None, None),
            *zip(names, median.round(1), worst.round(1), stream.round(2), np.round(followed, 2),
                 100 * rate / rate[1], strict=True),
        ],
        "A low correlation between the raw messages and the distance hides nothing: the paper's "
        "mask is drawn for each message, and a second's mean undoes it. Ours is drawn once, so its "
        "error does not average away. It blurs only the range: that the ship is there, and which "
        "way it moves, still show. One sensor, 60 links, no floors, and a limit that grows as the "
        "fourth power of the distance.",
        digits=3,
    )  # fmt: skip
    checks = [
        Check(
            "The paper's mask keeps the incumbent's distance from an observer",
            bool(median[0] > 10),
            f"a guess from one second of messages is {median[0]:.1f}% out, in the median",
        ),
    ]

    def plot(canvas: "Canvas") -> None:
        track, spread = canvas.subplots(1, 2)
        track.plot(true_m[0], color="black", linestyle=":", label="True")
        for mask in (0, 2, 3, 4):
            track.plot(guess_m[mask, 0], label=names[mask])
            spread.ecdf(errors[mask])
        track.set(xlabel="Time (s)", ylabel="Guessed distance (m)", title="One voyage")
        spread.set(xlabel="Error of the guess (%)", ylabel="Share of guesses", title="All voyages")
        canvas.legend(*track.get_legend_handles_labels(), ncols=5, loc="outside upper center")

    return Part([table], [Figure("privacy", "Ranging the ship", plot, "", (7.0, 3.0))], checks)
