"""The comparison report: one page that needs no other file."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib import resources

import jinja2

from testbed.runs import style
from testbed.sweeps import figures
from testbed.sweeps.comparison import METRICS, Comparison
from testbed.sweeps.outcome import Outcome
from testbed.sweeps.plan import Plan, as_text


def render_report(
    plan: Plan, outcomes: Mapping[str, Outcome], comparisons: Sequence[Comparison], on_air: bool
) -> str:
    with style.paper_style():
        drawn = (draw(plan, comparisons) for draw in (figures.trade_offs, figures.side_by_side))
        trade_offs, side_by_side = (figure and style.data_uri(figure) for figure in drawn)
    failures = defaultdict(list)
    for point in plan.points:
        if (outcome := outcomes.get(point.name)) and outcome.state != "finished":
            failures[point.combination.label, outcome.error].append(point.seed)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["as_text"] = as_text
    template = (resources.files("testbed.sweeps") / "report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        css=style.page_css(),
        plan=plan,
        on_air=on_air,
        comparisons=comparisons,
        metrics=METRICS,
        failures=failures,
        not_run=len(plan.points) - len(outcomes),
        trade_offs=trade_offs,
        side_by_side=side_by_side,
        settings=plan.lab.to_toml(plan.lab.file.parent),
    )
