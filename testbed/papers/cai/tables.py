"""Cai et al.'s Tables I and II, beside ours at the printed digits."""

from collections.abc import Iterable

import numpy as np

from controller.algorithms.poisson import Networks, allocate, most_networks
from controller.algorithms.poisson.simulation import simulated_success
from radios.units import Array
from testbed.papers.findings import Cell, Check, Table

PRIMARY_POWER_W = 10.0

_POWERS = "Secondary powers"
_SUM = "Scaled power sum (×1e-4)"
_THROUGHPUT = "Throughputs (×1e-5)"
_TABLE_I_ROWS = (_POWERS, _SUM, _THROUGHPUT, "Throughput gain (%)", "The primary's loss (%)")
_TABLE_I = {
    2: ("4.3", "0.84", "6.6, 2.2", "32.2", "1.0"),
    3: ("4.3, 5.3", "1.3", "6.5, 2.2, 4.9", "101.7", "3.2"),
    4: ("2.4, 3.0, 3.6", "1.7", "6.4, 2.1, 4.6, 7.6", "207.8", "5.2"),
    5: ("2.1, 1.0, 1.0, 1.2", "1.7", "6.4, 2.1, 4.3, 6.9, 9.8", "337.1", "5.2"),
}
_TABLE_II_ROWS = (_SUM, _THROUGHPUT, "Promise kept")
_TABLE_II = {
    "(i) Proposed": ("1.7", "6.4, 2.1, 4.3, 6.9, 9.8", "yes, yes, yes, yes, yes"),
    "(ii) Double": ("2.3", "6.2, 2.1, 4.4, 7.0, 10.0", "no, yes, yes, yes, yes"),
    "(iii) Max": ("3.8", "5.7, 2.1, 4.5, 7.3, 10.3", "no, no, yes, yes, yes"),
}
_COLUMNS = ("Quantity", "Published", "Ours", "Same")


def section_5a(count: int) -> Networks:
    number = np.arange(count)
    return Networks(
        path_loss_exponent=4.0,
        density_per_m2=np.where(number == 0, 2, number) * 1e-5,
        min_sir=np.where(number == 0, 10.0, 3.0 + number),
        link_distance_m=np.full(count, 10.0),
        max_success_drop=0.05 * (number + 1),
    )


def optimum(count: int) -> tuple[Networks, Array]:
    networks = section_5a(count)
    power_w = allocate(networks, PRIMARY_POWER_W)
    assert power_w is not None
    return networks, power_w


def table_i() -> tuple[Table, list[Check]]:
    rows: list[list[Cell]] = []
    for count, published in _TABLE_I.items():
        networks, power_w = optimum(count)
        throughput = networks.throughput(power_w)
        alone = networks.peak_throughput[0] * networks.success_alone[0]
        ours = (
            _listed(power_w[1:]),
            f"{networks.scaled_power_sum(power_w) * 1e4:.2g}",
            _listed(throughput * 1e5),
            _listed([100 * (throughput.sum() / alone - 1)]),
            _listed([100 * (1 - throughput[0] / alone)]),
        )
        rows += _compared(count, _TABLE_I_ROWS, published, ours)
    most = len(most_networks(section_5a(6), PRIMARY_POWER_W))
    loads = [section_5a(count).load.sum() for count in (5, 6)]
    return Table("Table I: sharing among several networks", ("Networks", *_COLUMNS), rows), [
        _agreement("Table I", rows),
        Check(
            "At most five networks can share the band.",
            most == 5,
            f"Their load is {loads[0]:.4f}, and that of six {loads[1]:.4f}; the limit is 1.",
        ),
    ]


def table_ii() -> tuple[Table, list[Check]]:
    networks, best_w = optimum(5)
    double_w = np.array([PRIMARY_POWER_W, *(2 * best_w[1:].round(1))])
    choices = (best_w, double_w, np.full(5, 10.0))
    rows: list[list[Cell]] = []
    for (name, published), power_w in zip(_TABLE_II.items(), choices, strict=True):
        ours = (
            f"{networks.scaled_power_sum(power_w) * 1e4:.2g}",
            _listed(networks.throughput(power_w) * 1e5),
            ", ".join("yes" if kept else "no" for kept in networks.promise_kept(power_w)),
        )
        rows += _compared(name, _TABLE_II_ROWS, published, ours)
    totals = [networks.throughput(power_w).sum() for power_w in choices]
    note = (
        "Row (ii) uses the printed powers 4.2, 2.0, 2.0, 2.4. Eq. 30 gives them a scaled sum of "
        f"{networks.scaled_power_sum(double_w) * 1e4:.3f}, so the printed 2.3 looks like a slip. "
        "Row (i) uses the exact powers: rounded as printed, they break promises."
    )
    return Table("Table II: other powers for five networks", ("Powers", *_COLUMNS), rows, note), [
        _agreement("Table II", rows),
        Check(
            "More power does not improve overall sharing.",
            totals[0] >= max(totals),
            f"Total throughput is {', '.join(f'{t * 1e5:.2f}' for t in totals)} (×1e-5) for (i), "
            "(ii) and (iii). What more power does is break promises.",
        ),
    ]


def monte_carlo(quick: bool) -> tuple[Table, list[Check]]:
    networks, power_w = optimum(5)
    draws, batches = (2000, 1) if quick else (20_000, 10)
    rng = np.random.default_rng(0)
    drawn = np.mean([simulated_success(networks, power_w, draws, rng) for _ in range(batches)], 0)
    success = networks.success(power_w)
    error = np.sqrt(success * (1 - success) / (draws * batches))
    least = networks.success_alone - networks.max_success_drop
    table = Table(
        "The chance of success in five networks, at the proposed powers",
        ("Network", "Alone", "Least allowed", "Eq. 4", "Monte Carlo", "Standard error"),
        [
            [index, *(f"{value:.4f}" for value in row)]
            for index, row in enumerate(np.c_[networks.success_alone, least, success, drawn, error])
        ],
        f"{draws * batches:,} draws of the transmitters' places and of Rayleigh fading.",
    )
    gap = np.abs(drawn - success)
    holds = bool(np.all(gap < 4 * error))
    return table, [Check("Eq. 4 is the chance of success.", holds, f"Within {gap.max():.4f}.")]


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.1f}" for value in values)


def _compared(
    case: Cell, names: Iterable[str], published: Iterable[str], ours: Iterable[str]
) -> list[list[Cell]]:
    return [[case, n, p, o, p == o] for n, p, o in zip(names, published, ours, strict=True)]


def _agreement(name: str, rows: list[list[Cell]]) -> Check:
    other = [f"{row[0]}, {row[1]}: {row[3]} for {row[2]}." for row in rows if not row[-1]]
    same = f"{len(rows) - len(other)} of {len(rows)} entries are the same."
    return Check(
        f"{name} is reproduced to its printed digits.", not other, " ".join([same, *other])
    )
