"""The worked example, and how the rounds settle (figures 4 to 6)."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from controller.algorithms.game import Game, play_round, solve
from radios.units import Array, from_db, to_db, to_dbm
from testbed.papers.findings import Check, Figure, Table
from testbed.papers.gong import scenes
from testbed.papers.parts import Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_ROUNDS = 8
_PRESENT = ([0, 1], [0, 1, 2, 3], [1, 3])  # the links in each third of figure 6


def worked_example(draws: int) -> Part:
    game = scenes.example()
    found = solve(game)
    robust_dbm = to_dbm(game.robust_interference_w(found.power_w))
    fading = from_db(np.random.default_rng(0).normal(0, scenes.SHADOWING_DB, (draws, 3, 3)))
    faded_w = found.power_w @ (game.incumbent_gain * fading / fading.mean())
    outage = np.mean(faded_w > game.threshold_w, axis=0)
    published = ("under −40", "−40", "under −40")
    table = Table(
        "The example of figure 4, at Γ = 1",
        (
            "n",
            "Power of link n (mW)",
            "Incumbent n, published (dBm)",
            "Incumbent n, worst case (dBm)",
            "Share of time over the threshold",
        ),
        [(n + 1, 1e3 * found.power_w[n], published[n], robust_dbm[n], outage[n]) for n in range(3)],
        "The last column lets each gain fade by itself, by the paper's 5 dB. The game bounds the "
        "mean interference and no quantile of it, so the threshold is often exceeded.",
    )
    from_silence, from_1_mw = (_trace(game, np.full(3, start_w)) for start_w in (0.0, 1e-3))
    apart = float(np.max(np.abs(from_silence[-1] / from_1_mw[-1] - 1)))
    large = scenes.random_game(np.random.default_rng(0), 8, 8, cross_db=-15)
    large_trace = _trace(large, np.zeros(8))
    settled = [_rounds_to_settle(game), _rounds_to_settle(large)]
    checks = [
        Check(
            "Incumbent 2 is at its threshold, and the others are under theirs",
            bool(
                abs(robust_dbm[1] - scenes.THRESHOLD_DBM) < 0.01
                and np.all(robust_dbm[[0, 2]] < scenes.THRESHOLD_DBM)
            ),
            ", ".join(f"{level:.2f}" for level in robust_dbm) + " dBm",
        ),
        Check(
            "The example reaches one equilibrium from 0 mW and from 1 mW",
            found.verified and apart < 1e-4,
            f"the powers differ by {apart:.0e}; the equilibrium gap is {found.gap:.0e}",
        ),
        Check(
            "Eight links and incumbents take at most 3 rounds more to settle than three",
            settled[1] <= settled[0] + 3,
            f"within 1% after {settled[1]} rounds, against {settled[0]}",
        ),
    ]

    def draw(canvas: "Canvas") -> None:
        axes = canvas.subplots(2, 2, sharex=True)
        cases = (
            (game, (from_silence, from_1_mw), "The example (figure 4)"),
            (large, (large_trace,), "8 links, 8 incumbents (figure 5)"),
        )
        for (power, heard), (played, traces, title) in zip(axes.T, cases, strict=True):
            for trace, style in zip(traces, ("o-", "x--"), strict=False):
                power.set_prop_cycle(None)
                heard.set_prop_cycle(None)
                power.plot(1e3 * trace, style)
                heard.plot([to_dbm(played.robust_interference_w(each)) for each in trace], style)
            heard.axhline(scenes.THRESHOLD_DBM, color="black", linestyle=":")
            power.set(title=title, ylabel="Power (mW)")
            heard.set(xlabel="Round", ylabel="Worst-case interference (dBm)")
        axes[0, 0].legend([f"Link {n}" for n in (1, 2, 3)], ncols=3)
        axes[1, 0].legend([f"Incumbent {n}" for n in (1, 2, 3)])

    figure = Figure(
        "convergence",
        "Powers and interference, round by round",
        draw,
        "Solid lines start from silence, dashed ones from 1 mW. The dotted line is the threshold. "
        "The paper's small gradient steps take more iterations than these rounds. The example "
        "needs only one, as its equilibrium lies on a corner of the allowed powers.",
        (7.0, 4.8),
    )
    return Part([table], [figure], checks)


def joining_and_leaving() -> Part:
    game = scenes.random_game(np.random.default_rng(1), 4, 3, cross_db=-15)
    powers_w = [np.zeros(4)]
    for present in _PRESENT:
        caps_w = game.max_power_w * np.isin(np.arange(4), present)
        powers_w += list(_trace(replace(game, max_power_w=caps_w), powers_w[-1])[1:])
    load = max(float(game.robust_load(each).max()) for each in powers_w)

    def draw(canvas: "Canvas") -> None:
        axes = canvas.subplots()
        axes.plot(1e3 * np.array(powers_w), "o-", drawstyle="steps-post")
        axes.set(xlabel="Round", ylabel="Power (mW)")
        canvas.legend([f"Link {n}" for n in (1, 2, 3, 4)], ncols=4, loc="outside upper center")

    note = f"Links 3 and 4 join in round {_ROUNDS + 1}; 1 and 3 leave in round {2 * _ROUNDS + 1}."
    return Part(
        figures=[Figure("joining", "Links join and leave (figure 6)", draw, note, (7.0, 3.0))],
        checks=[
            Check(
                "The incumbents stay protected while links join and leave",
                load <= 1 + 1e-9,
                f"the highest worst-case interference is {to_db(load):+.3f} dB from the threshold",
            )
        ],
    )


def _trace(game: Game, power_w: Array, rounds: int = _ROUNDS) -> Array:
    trace = [power_w]
    for _ in range(rounds):
        trace.append(play_round(game, trace[-1]))
    return np.array(trace)


def _rounds_to_settle(game: Game) -> int:
    end_w = solve(game).power_w
    errors = np.abs(_trace(game, np.zeros(len(end_w)), 2 * _ROUNDS) - end_w).max(axis=1)
    return int(np.flatnonzero(errors > 0.01 * end_w.max())[-1]) + 1
