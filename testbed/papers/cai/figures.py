"""Cai et al.'s Figs. 2 to 7. All but the first are for the two networks of Section V-B."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from matplotlib.figure import Figure as Canvas

from controller.algorithms.poisson import Networks, allocate
from radios.units import Array
from testbed.papers.cai.tables import PRIMARY_POWER_W, optimum
from testbed.papers.findings import Figure

Pair: TypeAlias = tuple[float, float]

_SECTION_5B = Networks(4.0, np.full(2, 5e-5), np.full(2, 5.0), np.full(2, 10.0), np.full(2, 0.1))
_THROUGHPUT = "Throughput (1e-4 bit/s/Hz/m²)"
_DENSITY = "The secondary's density (1e-5 per m²)"
_LEGEND = "Solid: both networks. Dashed: the primary. A line ends where sharing is infeasible."


def pair(**changes: Pair) -> Networks:
    return replace(_SECTION_5B, **{key: np.array(both) for key, both in changes.items()})  # type: ignore[arg-type]


def shared_throughput(networks: Networks) -> Array:
    """Each network's throughput at the best powers; NaN where they cannot share."""
    power_w = allocate(networks, PRIMARY_POWER_W)
    return np.full(2, np.nan) if power_w is None else networks.throughput(power_w)


def _family(
    axis: str,
    values: Array,
    cases: dict[str, Callable[[float], Networks]],
    primary: bool = True,
) -> Callable[[Canvas], None]:
    curves = {
        label: 1e4 * np.array([shared_throughput(networks(value)) for value in values])
        for label, networks in cases.items()
    }

    def draw(canvas: Canvas) -> None:
        axes = canvas.subplots()
        for index, (label, throughput) in enumerate(curves.items()):
            axes.plot(values, throughput.sum(axis=1), f"C{index}", label=label)
            if primary:
                axes.plot(values, throughput[:, 0], f"C{index}--")
        axes.set(xlabel=axis, ylabel=_THROUGHPUT)
        canvas.legend(loc="outside right upper")

    return draw


def sweeps(quick: bool) -> list[Figure]:
    points = 5 if quick else 80
    density = np.linspace(0.05, 25, points)

    def cases(
        label: str, firsts: Sequence[float], make: Callable[[float, float], Networks]
    ) -> dict[str, Callable[[float], Networks]]:
        def fixing(first: float) -> Callable[[float], Networks]:
            return lambda second: make(first, second)

        return {label.format(first): fixing(first) for first in firsts}

    densities = cases(
        "λ₀ = {:g}e-5", (2, 5, 8), lambda a, b: pair(density_per_m2=(a * 1e-5, b * 1e-5))
    )
    targets = cases("β₀ = {:g}", (2, 5, 10), lambda a, b: pair(min_sir=(a, b)))
    distances = cases("R₀ = {:g} m", (5, 10, 15), lambda a, b: pair(link_distance_m=(a, b)))
    mixed: dict[str, Callable[[float], Networks]] = {}
    for secondary in (2, 10):
        mixed |= cases(
            f"β₀ = {{:g}}, β₁ = {secondary}",
            (2, 10),
            lambda a, b, sir=secondary: pair(min_sir=(a, sir), density_per_m2=(5e-5, b * 1e-5)),  # type: ignore[misc]
        )
    drawings = {
        "densities": ("Fig. 3: the effect of the densities", _family(_DENSITY, density, densities)),
        "targets": (
            "Fig. 4: the effect of the SIR targets",
            _family("The secondary's SIR target β₁", np.linspace(1, 20, points), targets),
        ),
        "targets-by-density": (
            "Fig. 5: which target to raise",
            _family(_DENSITY, np.linspace(0.05, 45, points), mixed, primary=False),
        ),
        "distances": (
            "Fig. 6: the effect of the link distances",
            _family("The secondary's link distance (m)", np.linspace(2, 25, points), distances),
        ),
    }
    return [
        Figure(name, title, draw, _LEGEND if name != "targets-by-density" else "", (6.0, 3.0))
        for name, (title, draw) in drawings.items()
    ]


def caps_figure(quick: bool) -> Figure:
    density = np.linspace(0.1, 16, 5 if quick else 80)
    noise_w = PRIMARY_POWER_W * 10.0**-4 / 100  # an SNR of 20 dB on the primary's link

    def total(value: float, cap_w: float | None) -> Pair:
        networks = pair(density_per_m2=(5e-5, value * 1e-5))
        power_w = allocate(networks, PRIMARY_POWER_W, None if cap_w is None else np.array([cap_w]))
        if power_w is None:
            networks, power_w = networks.only(np.array([0])), np.array([PRIMARY_POWER_W])
        throughput = 1e4 * networks.throughput(power_w)
        signal_w = power_w * networks.link_distance_m**-networks.path_loss_exponent
        return throughput.sum(), throughput @ np.exp(-networks.min_sir * noise_w / signal_w)

    caps = {"No cap": None, "Cap 3 W": 3.0, "Cap 2.5 W": 2.5}
    curves = {
        name: np.array([total(value, cap) for value in density]) for name, cap in caps.items()
    }

    def draw(canvas: Canvas) -> None:
        axes = canvas.subplots()
        for index, (label, both) in enumerate(curves.items()):
            axes.plot(density, both[:, 0], f"C{index}", label=label)
            axes.plot(density, both[:, 1], f"C{index}:")
        axes.set(xlabel=_DENSITY, ylabel=_THROUGHPUT)
        canvas.legend(loc="outside right upper")

    return Figure(
        "caps",
        "Fig. 7: power caps and noise",
        draw,
        "Where sharing is infeasible the primary runs alone, which is the flat line. Dotted: with "
        "noise 20 dB under the primary's signal, which the allocation ignores. The paper calls "
        "its effect marginal; it matters more the weaker the secondary is.",
        (6.0, 3.0),
    )


def water_figure() -> Figure:
    networks, power_w = optimum(5)
    level = -1 / np.log(networks.success(power_w))
    floor, width = 1 / networks.most_crowding, networks.crowding
    middle = np.cumsum(width) - width / 2

    def draw(canvas: Canvas) -> None:
        axes = canvas.subplots()
        axes.bar(middle, floor, width, color="C7", edgecolor="white", label="Floor: the promise")
        axes.bar(middle, level - floor, width, floor, color="C4", edgecolor="white", label="Water")
        axes.set_xticks(middle, [str(index) for index in range(len(middle))])
        axes.set(xlabel="Network (its width is λ b)", ylabel="Level r")
        axes.grid(False, axis="x")
        axes.legend()

    return Figure(
        "water-filling",
        "Fig. 2: water-filling, for Table I's five networks",
        draw,
        "The whole area is 1. A dry network gets just the success that it was promised.",
        (5.0, 2.8),
    )
