"""`testbed reproduce gong`."""

from typing import TYPE_CHECKING

import numpy as np

from controller.algorithms.game import solve
from controller.algorithms.rates import fairness
from radios.units import to_dbm
from testbed.papers.findings import Check, Figure, Reproduction, Table
from testbed.papers.gong import dynamics, scenes
from testbed.papers.parts import Part, gather

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_CROSS_DB = (-15.0, -5.0, 0.0)


def reproduce(quick: bool) -> Reproduction:
    parts = (
        dynamics.worked_example(draws=10_000 if quick else 200_000),
        dynamics.joining_and_leaving(),
        _fairness(draws=6 if quick else 100),
        _robustness(),
    )
    return gather(
        parts,
        paper="gong",
        citation="S. Gong, P. Wang and L. Duan, Distributed Power Control with Robust Protection "
        "for PUs in Cognitive Radio Networks, 2015",
        notes=[
            "The paper gives neither the gains between its links nor the noise, so its powers "
            f"cannot be recomputed. We use a noise of {scenes.NOISE_DBM:g} dBm, own gains of −40 "
            "to −42 dB and cross gains of −53 to −58 dB. The rest is the paper's.",
            "Published values are those that the paper's text states; none is read off a figure.",
            "The worst-case gain is tilted in dB, as eq. 9 is unbounded for a log-normal gain. "
            "Rounds of water-filling stand in for algorithm 1, which stops beyond the threshold.",
        ],
    )


def _fairness(draws: int) -> Part:
    rng = np.random.default_rng(0)
    # [coupling, draw, game or centralised]
    jain, rate, power_mw, active = np.empty((4, len(_CROSS_DB), draws, 2))
    verified = 0
    for row, draw in np.ndindex(len(_CROSS_DB), draws):
        game = scenes.random_game(rng, 3, 3, _CROSS_DB[row])
        found = solve(game)
        verified += found.verified
        for method, power_w in enumerate((found.power_w, scenes.centralised(game))):
            at, rates = (row, draw, method), scenes.rates(game, power_w)
            jain[at], rate[at] = fairness(rates), rates.sum()
            power_mw[at], active[at] = 1e3 * power_w.mean(), np.count_nonzero(power_w)
    mean_jain, mean_rate, mean_mw = jain.mean(axis=1), rate.mean(axis=1), power_mw.mean(axis=1)
    table = Table(
        f"The game against the best sum-rate, over {draws} random games (figures 8 and 9)",
        (
            "Cross gain over own gain",
            "Fairness, game",
            "Fairness, centralised",
            "Centralised has one link on (%)",
            "Sum-rate, game over centralised (%)",
            "Mean power, game (mW)",
            "Mean power, centralised (mW)",
        ),
        [
            ("published", 0.7, 1 / 3, 100.0, None, "slightly higher", None),
            *(
                (
                    f"{cross_db:g} dB",
                    *mean_jain[row],
                    100 * np.mean(active[row, :, 1] == 1),
                    100 * mean_rate[row, 0] / mean_rate[row, 1],
                    *mean_mw[row],
                )
                for row, cross_db in enumerate(_CROSS_DB)
            ),
        ],
        "The paper does not say how strongly its links are coupled, so three cases are shown. Its "
        "contrast needs strong coupling, where the game pays for fairness in sum-rate. With weak "
        "coupling the centralised optimum is nearly as fair. No case reaches both published "
        "figures at once: where the optimum always has one link on, our game is under 0.7.",
        digits=3,
    )
    checks = [
        Check(
            "With strong coupling, the game is fairer than the centralised optimum",
            bool(np.all(mean_jain[1:, 0] > mean_jain[1:, 1])),
            "{:.2f} against {:.2f} at −5 dB; published: 0.7 against 0.33".format(*mean_jain[1]),
        ),
        Check(
            "The game sends more power than the centralised optimum",
            bool(np.all(mean_mw[:, 0] > mean_mw[:, 1])),
            ", ".join(f"{ratio - 1:+.0%}" for ratio in mean_mw[:, 0] / mean_mw[:, 1]),
        ),
        Check(
            "Every random game has an equilibrium",
            verified == jain[..., 0].size,
            f"{verified} of {jain[..., 0].size} verified by linear programme",
        ),
    ]

    def plot(canvas: "Canvas") -> None:
        axes = canvas.subplots(2, len(_CROSS_DB), sharex=True, sharey="row")
        for row, (top, bottom) in enumerate(axes.T):
            for panel, values in ((top, jain), (bottom, power_mw)):
                panel.plot(np.arange(1, draws + 1), values[row], ".")
                for method, mean in enumerate(values[row].mean(axis=0)):
                    panel.axhline(mean, color=f"C{method}")
            for published in (0.7, 1 / 3):
                top.axhline(published, color="black", linestyle=":")
            top.set(title=f"Cross gains at {_CROSS_DB[row]:g} dB", ylim=(0.25, 1.03))
            bottom.set(xlabel="Random game")
        axes[0, 0].set(ylabel="Jain's index")
        axes[1, 0].set(ylabel="Mean power (mW)")
        shown = [axes[0, 0].lines[line] for line in (0, 1, -1)]
        labels = ["Game", "Centralised", "Published means"]
        canvas.legend(shown, labels, ncols=3, loc="outside upper center")

    title = "Fairness and power (figures 8 and 9)"
    return Part([table], [Figure("fairness", title, plot, "Solid lines are means.")], checks)


def _robustness() -> Part:
    levels, limits = np.linspace(0, 3, 13), np.linspace(0.01, 0.06, 6)
    games = [scenes.example(robustness=level) for level in levels]
    by_level = np.array([solve(game).power_w for game in games])
    by_limit = np.array([solve(scenes.example(divergence=limit)).power_w for limit in limits])
    heard_dbm = to_dbm(
        np.array([game.robust_interference_w(p) for game, p in zip(games, by_level, strict=True)])
    )
    level_mw, limit_mw = 1e3 * by_level.mean(axis=1), 1e3 * by_limit.mean(axis=1)
    table = Table(
        "The example as Γ grows (figures 10 and 11)",
        ("Γ", "Mean power (mW)", "Incumbent at its threshold", "Published"),
        [
            (levels[at], level_mw[at], int(heard_dbm[at].argmax()) + 1, 2 if levels[at] <= 1 else 3)
            for at in range(0, len(levels), 4)
        ],
        "We differ above Γ = 1. In eq. 20 every link's largest gain is to incumbent 2, so with one "
        "deviation and one KL limit no powers can put incumbent 3 ahead of it. The paper's "
        "figure 11 must rest on other gains.",
    )
    checks = [
        Check(
            f"The mean power falls as {name} grows",
            bool(np.all(np.diff(mean_mw) < 0)),
            f"from {mean_mw[0]:.3f} to {mean_mw[-1]:.3f} mW",
        )
        for name, mean_mw in (("Γ", level_mw), ("the KL limit", limit_mw))
    ]
    nearest = int(heard_dbm[-1].argmax()) + 1
    claim = "Incumbent 3 is the one at its threshold when Γ is large"
    checks.append(Check(claim, nearest == 3, f"incumbent {nearest} is, at Γ = {levels[-1]:g}"))

    def plot(canvas: "Canvas") -> None:
        first, heard, last = canvas.subplots(1, 3)
        for axes, x, power_w in ((first, levels, by_level), (last, limits, by_limit)):
            axes.plot(x, 1e3 * power_w, ".-", label=[f"Link {n}" for n in (1, 2, 3)])
            axes.plot(x, 1e3 * power_w.mean(axis=1), "k--", label="Mean")
            axes.set(ylabel="Power (mW)", ylim=(0, 0.9))
        heard.plot(levels, heard_dbm, ".-", label=[f"Incumbent {n}" for n in (1, 2, 3)])
        first.set(title="Figure 10", xlabel="Robustness Γ")
        heard.set(title="Figure 11", xlabel="Robustness Γ", ylabel="Worst-case interference (dBm)")
        last.set(title="Figure 12", xlabel="KL limit")
        first.legend(ncols=2, loc="lower left", columnspacing=0.8, handlelength=1.4)
        heard.legend(loc="center", bbox_to_anchor=(0.5, 0.68))

    figure = Figure("robustness", "The price of robustness", plot, size_in=(7.0, 3.0))
    return Part([table], [figure], checks)
