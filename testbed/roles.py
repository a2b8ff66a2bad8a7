"""A lab's names become the controller's numbers. The radars' timetables stay behind."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.layout import IncumbentPlan, Layout
from controller.observation import Links
from controller.pipeline import chosen_stages
from radios.errors import BadInput
from radios.fleet import NodeInfo
from radios.units import Array, Indices, Mask, from_db, to_watts
from testbed.lab import Lab
from testbed.lab.sections import IncumbentSettings


def referee_of(incumbent: IncumbentSettings) -> str | None:
    """The radio that stands where the incumbent receives."""
    if incumbent.receiver is None and incumbent.receiver_position_m is None:
        return incumbent.radio
    return incumbent.receiver


class Roles:
    def __init__(
        self, lab: Lab, nodes: Sequence[NodeInfo], harmless_w: Array | None = None
    ) -> None:
        self._lab, self._nodes = lab, nodes
        self.number = {name: number for number, name in enumerate(lab.radios)}
        links = list(lab.links.values())
        self._tx = self.numbers([link.tx for link in links])
        self._rx = self.numbers([link.rx for link in links])
        self._sensors = self.numbers([sensor.radio for sensor in lab.sensors.values()])
        self._timed = [(number, link) for number, link in enumerate(links) if link.on_s is not None]
        self._enabled = np.array([link.enabled for link in links], bool)
        max_dbm = [
            min(link.max_power_dbm, nodes[tx].max_power_dbm)
            for link, tx in zip(links, self._tx, strict=True)
        ]
        floors_db = [-np.inf if link.min_sinr_db is None else link.min_sinr_db for link in links]
        self.min_sinr_db = np.where(np.isfinite(floors_db), floors_db, np.nan)
        self._links = Links(
            names=tuple(lab.links),
            tx_position_m=np.zeros((len(links), 2)),
            rx_position_m=np.zeros((len(links), 2)),
            min_power_w=to_watts(np.array([nodes[tx].min_power_dbm for tx in self._tx])),
            max_power_w=np.minimum(
                to_watts(np.array(max_dbm)), np.inf if harmless_w is None else harmless_w
            ),
            min_sinr=from_db(np.array(floors_db)),
            weight=np.array([link.weight for link in links]),
            networks=tuple(link.network or name for name, link in lab.links.items()),
        )
        self._layout: Layout | None = None

    def numbers(self, radios: Sequence[str]) -> Indices:
        return np.array([self.number[name] for name in radios], np.intp)

    def wanted(self, time_s: float) -> Mask:
        wanted = self._enabled.copy()
        for number, link in self._timed:
            wanted[number] = link.is_on(time_s)
        return wanted

    def layout(self, position_m: Array) -> Layout:
        """The same object until a radio moves."""
        if self._layout and np.array_equal(position_m, self._layout.position_m, equal_nan=True):
            return self._layout
        position_m = position_m.astype(float)
        self._layout = Layout(
            links=replace(
                self._links, tx_position_m=position_m[self._tx], rx_position_m=position_m[self._rx]
            ),
            link_tx=self._tx,
            link_rx=self._rx,
            sensor_names=tuple(self._lab.sensors),
            sensor_radios=self._sensors,
            incumbents=tuple(self._plan(name, position_m) for name in self._lab.incumbents),
            position_m=position_m,
        )
        return self._layout

    def _plan(self, name: str, position_m: Array) -> IncumbentPlan:
        incumbent = self._lab.incumbents[name]
        referee = referee_of(incumbent)
        tx_m = (
            np.array(incumbent.position_m, float)
            if incumbent.radio is None
            else position_m[self.number[incumbent.radio]]
        )
        rx_m = tx_m if referee is None else position_m[self.number[referee]]
        if incumbent.receiver_position_m is not None:
            rx_m = np.array(incumbent.receiver_position_m, float)
        power_dbm = incumbent.power_dbm
        if incumbent.radio is not None:
            power_dbm = min(power_dbm, self._nodes[self.number[incumbent.radio]].max_power_dbm)
        return IncumbentPlan(
            name=name,
            threshold_w=float(to_watts(incumbent.threshold_dbm)),
            outage=incumbent.outage,
            knowledge=incumbent.knowledge,
            position_m=rx_m,
            tx_position_m=tx_m,
            power_w=float(to_watts(power_dbm)),
            pulse_rate_hz=incumbent.signal().pulse_rate_hz,
            reciprocity_margin_db=incumbent.reciprocity_margin_db,
            receiver=None if referee is None else self.number[referee],
            foreign=incumbent.radio is None,
        )

    def check_powers(self) -> None:
        """Raises `BadInput` for a transmitter that cannot be as weak as the lab demands."""
        links, incumbents = self._lab.links.items(), self._lab.incumbents.items()
        caps = [(f"links.{name}.max_power_dbm", e.tx, e.max_power_dbm) for name, e in links]
        caps += [
            (f"incumbents.{n}.power_dbm", e.radio, e.power_dbm) for n, e in incumbents if e.radio
        ]
        for key, radio, cap_dbm in caps:
            least_dbm = self._nodes[self.number[radio]].min_power_dbm
            if (most_dbm := self._nodes[self.number[radio]].max_power_dbm) < least_dbm <= cap_dbm:
                raise BadInput(
                    f"Radio {radio!r} sends no less than {least_dbm:g} dBm, and its agent allows "
                    f"{most_dbm:g}. Raise the agent's --max-power-dbm."
                )
            if cap_dbm < least_dbm:
                raise BadInput(
                    f"{self._lab.file.name}: {key} is {cap_dbm:g}, but radio {radio!r} sends no "
                    f"less than {least_dbm:g} dBm. Add attenuators, and state them as its pad_db."
                )

    def check(self, position_m: Array) -> None:
        """Raises `BadInput` unless the lab's stages can run on it."""
        lab, layout = self._lab, self.layout(position_m)
        needs = [
            f'incumbents.{plan.name}.knowledge = "model"'
            for plan in layout.incumbents
            if plan.knowledge == "model"
        ]
        for kind, (stage, settings) in chosen_stages(lab.control).items():
            choice = f'control.{kind} = "{getattr(lab.control, kind)}"'
            if stage.needs_positions:
                needs.append(choice)
            try:
                stage(settings, lab.seed).check(layout.links)
            except BadInput as error:
                raise BadInput(f"{lab.file.name}: {error}") from None
            except Exception as error:
                raise BadInput(
                    f"{choice} cannot start: {type(error).__name__}: {error}. A stage's __init__ "
                    "takes (self, settings, seed), and passes both to super().__init__."
                ) from error
        used = [radio for link in lab.links.values() for radio in (link.tx, link.rx)]
        used += [
            radio
            for plan, incumbent in zip(layout.incumbents, lab.incumbents.values(), strict=True)
            if np.isnan(plan.position_m).any() and (radio := referee_of(incumbent))
        ]
        unplaced = [name for name in used if np.isnan(position_m[self.number[name]]).any()]
        if needs and unplaced:
            raise BadInput(
                f"{lab.file.name}: {needs[0]} needs positions, and radio {unplaced[0]!r} has none. "
                f"Set radios.{unplaced[0]}.position_m = [x, y], and likewise for the others."
            )
