"""Cai et al.'s results, recomputed."""

from testbed.papers.cai import figures, tables
from testbed.papers.findings import Check, Reproduction

_CITATION = (
    "Cai, Zhang, Davidson, Zhang, Wong and Ching, A Power Allocation Strategy for Multiple "
    "Poisson Spectrum-Sharing Networks"
)


def reproduce(quick: bool) -> Reproduction:
    parts = [tables.table_i(), tables.table_ii(), tables.monte_carlo(quick)]
    return Reproduction(
        "cai",
        _CITATION,
        tables=[table for table, _ in parts],
        figures=[figures.water_figure(), *figures.sweeps(quick), figures.caps_figure(quick)],
        checks=[check for _, checks in parts for check in checks] + _trends(),
        notes=[
            "The figures use the parameters in the paper's text; the values that tell their "
            "curves apart are our choice. The other authors' methods in Figs. 7 and 8 are not "
            "recomputed."
        ],
    )


def _trends() -> list[Check]:
    before = figures.shared_throughput(figures.pair())
    checks = []
    for what, changed, rises in [
        ("density", figures.pair(density_per_m2=(5e-5, 8e-5)), True),
        ("SIR target", figures.pair(min_sir=(5, 10)), True),
        ("link distance", figures.pair(link_distance_m=(10, 15)), False),
    ]:
        after = figures.shared_throughput(changed)
        total, primary = after.sum() / before.sum() - 1, after[0] / before[0] - 1
        checks.append(
            Check(
                f"With the secondary's {what}, total throughput {'rises' if rises else 'falls'} "
                "and the primary's falls.",
                bool((total > 0) == rises and primary < 0),
                f"By {total:+.1%} and {primary:+.1%} in one step from Section V-B's values.",
            )
        )
    return checks
