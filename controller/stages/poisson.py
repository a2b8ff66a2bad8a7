"""Power control after Cai et al.: one power for each named network, from densities alone."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from controller.algorithms.chance.interference import fitted_quantile, linear_moments
from controller.algorithms.poisson import Networks, allocate, most_networks
from controller.algorithms.poisson.networks import LEAST_CONVEX_SUCCESS
from controller.algorithms.poisson.water_filling import equal_success_powers
from controller.observation import Incumbent, IncumbentGains, Links, Observation
from controller.stages.base import Powers, PowerStage, StageSettings
from radios.errors import BadInput
from radios.units import Array, Indices, from_db, to_watts

Drop = Annotated[float, Field(ge=0, le=1)]

# The interference of an endless plane diverges at an exponent of 2, and indoor fits come near.
_EXPONENTS = (2.5, 6.0)
_PAPER_EXPONENT = 4.0
_LEAST_SUCCESS = LEAST_CONVEX_SUCCESS * 1.001
_SHORTEST_LINK_M = 0.1
_OUTLIER = 4.0


class PoissonSettings(StageSettings):
    primary: str | None = Field(
        None, description="The network that is served first. Unset: that of the first link."
    )
    primary_power_dbm: float | None = Field(
        None,
        ge=-150,
        le=100,
        description="Its power. Unset: as high as every network's maximum allows.",
    )
    max_success_drop: Drop | None = Field(
        None,
        description="How much of its chance of success a network may lose to the others; "
        "networks that do not fit are refused. Unset: no promise.",
    )
    network_drops: dict[str, Drop] = Field(
        {}, description="max_success_drop for single networks, by name."
    )
    min_sir_db: float = Field(
        5.0, ge=-50, le=80, description="The target of a network whose links have no floor."
    )
    area_m2: float | None = Field(
        None,
        ge=0.01,
        le=1e14,
        description="The area that densities refer to. Unset: estimated from the links' positions.",
    )
    path_loss_exponent: float | None = Field(
        None, gt=2, le=10, description="Unset: the fit to the sounded gains, kept within 2.5 to 6."
    )


class PoissonPower(PowerStage):
    """Water-filling sets the networks' ratios; the incumbents and the radios set the scale."""

    Settings = PoissonSettings
    needs_positions = True
    settings: PoissonSettings

    def __init__(self, settings: PoissonSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._moments: dict[str, tuple[IncumbentGains, Array, Array]] = {}

    def check(self, links: Links) -> None:
        named = {"primary": [self.settings.primary], "network_drops": self.settings.network_drops}
        for key, names in named.items():
            for name in names:
                if name is not None and name not in links.networks:
                    raise BadInput(
                        f"control.poisson.{key} names the network {name!r}, which has no link. "
                        f"Use one of {', '.join(list(dict.fromkeys(links.networks))[:20])}."
                    )

    def powers(self, observation: Observation) -> Powers:
        links = observation.links
        self.check(links)
        members = self._members(observation)
        power_w = np.zeros(len(links))
        if not members:
            return Powers(power_w)
        names, groups = list(members), list(members.values())
        networks = self._networks(observation, members)
        most_w = np.array([links.max_power_w[group].min() for group in groups])
        network_w = self._shared(networks, most_w, names)
        reasons: dict[int, str] = {}
        for name, group, each_w in zip(names, groups, network_w, strict=True):
            power_w[group] = each_w
            if each_w == 0:
                reason = (
                    f"network {name} does not fit beside the others: it needs too much of the band"
                )
                reasons |= dict.fromkeys(group.tolist(), reason)
        # With no noise in the model, a common factor changes no network's success.
        excess = [self._excess(incumbent, power_w) for incumbent in observation.present]
        power_w /= max([1.0, *excess])
        for link in np.flatnonzero((power_w > 0) & (power_w < links.min_power_w)).tolist():
            power_w[link] = 0
            reasons[link] = "its network's power is under the least that its radio sends"
        return Powers(power_w, reasons)

    def _members(self, observation: Observation) -> dict[str, Indices]:
        """The candidates of each network that has any, the primary's first."""
        networks = observation.links.networks
        found: dict[str, list[int]] = {self.settings.primary or "": []}
        found |= {name: [] for name in networks}
        for link in np.flatnonzero(observation.candidates).tolist():
            found[networks[link]].append(link)
        return {name: np.array(group) for name, group in found.items() if group}

    def _networks(self, observation: Observation, members: dict[str, Indices]) -> Networks:
        settings, links, fit = self.settings, observation.links, observation.path_loss
        length_m = np.linalg.norm(links.tx_position_m - links.rx_position_m, axis=1)
        length_m = np.maximum(length_m, _SHORTEST_LINK_M)
        count = np.array([len(group) for group in members.values()])
        order, starts = np.concatenate(list(members.values())), np.cumsum(count) - count
        floor = np.maximum.reduceat(links.min_sinr[order], starts)
        default = 1.0 if settings.max_success_drop is None else settings.max_success_drop
        networks = Networks(
            settings.path_loss_exponent
            or (float(np.clip(fit.exponent, *_EXPONENTS)) if fit else _PAPER_EXPONENT),
            count / (settings.area_m2 or _area_m2(links.tx_position_m, length_m)),
            np.where(floor > 0, floor, from_db(settings.min_sir_db)),
            np.sqrt(np.add.reduceat(length_m[order] ** 2, starts) / count),
            np.array([settings.network_drops.get(name, default) for name in members]),
        )
        # A looser promise is tightened to where the problem is convex.
        convex = np.maximum(networks.success_alone - _LEAST_SUCCESS, 0)
        return replace(networks, max_success_drop=np.minimum(networks.max_success_drop, convex))

    def _shared(self, networks: Networks, most_w: Array, names: list[str]) -> Array:
        """Each network's power, with no incumbent present; 0 for one that is refused."""
        settings = self.settings
        fixed = settings.primary_power_dbm is not None
        primary_w = min(to_watts(settings.primary_power_dbm or 0.0), most_w[0]) if fixed else 1.0

        def caps_w(kept: Indices) -> Array | None:
            return most_w[kept[1:]] if fixed else None

        kept = most_networks(networks, primary_w, caps_w(np.arange(len(networks))))
        promised = settings.max_success_drop is not None or set(names) & set(settings.network_drops)
        if not promised and len(kept) < len(networks):
            # With no promise, only a network that would starve all the others is refused.
            usual = networks.crowding <= _OUTLIER * np.median(networks.crowding)
            kept = np.union1d([0], np.flatnonzero(usual))
        allocated_w = allocate(networks.only(kept), primary_w, caps_w(kept))
        if allocated_w is None:  # too crowded for water-filling, which ends at this very point
            allocated_w = equal_success_powers(networks.only(kept), primary_w)
        power_w = np.zeros(len(networks))
        power_w[kept] = allocated_w
        if not fixed:
            power_w /= np.max(power_w / most_w)
        return np.minimum(power_w, most_w)

    def _excess(self, incumbent: Incumbent, power_w: Array) -> float:
        """The interference that is exceeded as often as the outage allows, over the threshold."""
        gains = incumbent.gains
        if incumbent.name not in self._moments or self._moments[incumbent.name][0] is not gains:
            moments = linear_moments(gains.mean_db, gains.covariance_db2)
            self._moments[incumbent.name] = (gains, *moments)
        _, mean, covariance = self._moments[incumbent.name]
        level_w = fitted_quantile(
            power_w @ mean, power_w @ covariance @ power_w, -ndtri(incumbent.outage)
        )
        return float(level_w) / max(incumbent.threshold_w, 1e-100)


def _area_m2(positions_m: Array, length_m: Array) -> float:
    """The rectangle that uniformly placed transmitters came from, no narrower than two links.

    On average n points span (n − 1)/(n + 1) of each side.
    """
    count = len(positions_m)
    sides_m = np.ptp(positions_m, axis=0) * (count + 1) / max(count - 1, 1)
    return float(np.prod(np.maximum(sides_m, 2 * length_m.mean())))
