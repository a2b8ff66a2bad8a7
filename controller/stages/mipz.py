"""Zoning after Bhattarai et al.: the lab's links are the requests."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from controller.algorithms.mipz.grants import GRANTED, Allowance, Requests, grant
from controller.algorithms.mipz.sector import safe_distance_m
from controller.algorithms.path_loss import PathLoss
from controller.algorithms.rates import sum_rate
from controller.observation import Incumbent, Observation
from controller.stages.base import Denials, StageSettings, Zone, ZoningStage
from controller.stages.surroundings import (
    Drift,
    Surroundings,
    center,
    distances_m,
    without_a_fit,
)
from radios.units import Array, Indices, Mask, from_db, to_db, to_dbm

_CUTS_DB = range(2, 92, 2)
_BEYOND_FARTHEST = 1.1
_SNR_SMOOTHING = 0.02  # a step's weight, so that a passing fade does not redraw the zones
_SNR_TOLERANCE_DB = 3.0


class MipzSettings(StageSettings):
    outer_radius_m: float | None = Field(
        None,
        gt=0,
        le=1e9,
        description="Where the unlimited zone begins. Unset: just beyond the farthest link.",
    )
    sectors: int = Field(
        1, ge=1, le=72, description="Equal sectors, anticlockwise from the x axis."
    )
    sector_loss_db: tuple[Annotated[float, Field(ge=-100, le=200)], ...] = Field(
        (),
        description="Further loss towards the incumbent from each sector in turn, such as its "
        "antenna's pattern. Sectors left out have none.",
    )
    max_radius_ratio: float | None = Field(
        None, ge=1, description="The most that the outer radius may be over the inner one."
    )
    su_threshold_dbm: float = Field(
        -50.0, ge=-300, le=300, description="The incumbent's power that a link's receiver bears."
    )
    su_outage: float = Field(0.1, gt=0, lt=1, description="How often that may be exceeded.")
    power_cut: Literal["if_needed", "best", "never"] = Field(
        "if_needed",
        description="When grants are for less than full power: if no link fits otherwise, "
        "whenever that gives more capacity, or never.",
    )
    redraw_db: float = Field(
        0.5,
        ge=0,
        le=10,
        description="How far the fit or a threshold moves before zones are redrawn.",
    )


@dataclass(frozen=True)
class _Site:
    """One incumbent's zones before any grant. Each array has an entry for each link."""

    incumbent: Incumbent
    around: Surroundings
    outer_radius_m: float
    sector: Indices
    level_db: Array
    limited: Mask
    too_deep: Mask  # the first bound
    drowned: Mask  # the third bound
    drowning_radius_m: float


class MipzZoning(ZoningStage):
    """Grants requests, farthest first, while the exact tail keeps every incumbent's outage."""

    Settings = MipzSettings
    needs_positions = True
    settings: MipzSettings

    def __init__(self, settings: MipzSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._levels = Drift(settings.redraw_db)
        self._reach = Drift(_SNR_TOLERANCE_DB)
        self._snr_db: Array | None = None  # of each link alone, at full power
        self._decision = Denials()

    def zone(self, observation: Observation) -> Denials:
        snr_db = self._smoothed_snr_db(observation)
        if not observation.present or not len(observation.links):
            return Denials()
        if observation.path_loss is None:
            return without_a_fit(observation)
        sites = [
            self._site(each, observation, observation.path_loss) for each in observation.present
        ]
        key = [observation.candidates.tobytes(), observation.links.max_power_w.tobytes()] + [
            (
                site.incumbent.name,
                site.incumbent.outage,
                np.stack([site.sector, site.limited, site.too_deep, site.drowned]).tobytes(),
            )
            for site in sites
        ]
        levels_db = np.concatenate([[*site.level_db, site.around.shadowing_db] for site in sites])
        stale = self._levels.stale(key, levels_db)
        # The links' own gains matter only to the choice of a cut.
        was_cut = self._decision.max_power_w is not None or self.settings.power_cut == "best"
        moved = self._reach.stale(len(snr_db), snr_db)
        if stale or (moved and was_cut):
            plan = _Plan(observation, sites, snr_db)
            self._decision = plan.denials(self.settings.power_cut, self.settings.sectors)
        return self._decision

    def _smoothed_snr_db(self, observation: Observation) -> Array:
        signal_w = observation.links.max_power_w * np.diagonal(observation.gain)
        snr_db = to_db(np.maximum(signal_w / observation.noise_w, 1e-10))
        if self._snr_db is not None and len(self._snr_db) == len(snr_db):
            snr_db = self._snr_db + _SNR_SMOOTHING * (snr_db - self._snr_db)
        self._snr_db = snr_db
        return snr_db

    def _site(self, incumbent: Incumbent, observation: Observation, fit: PathLoss) -> _Site:
        settings, links = self.settings, observation.links
        around = Surroundings.of(incumbent, links, fit)
        outer_m = settings.outer_radius_m or _BEYOND_FARTHEST * max(around.distance_m.max(), 0.1)
        sector = (around.bearing_deg * settings.sectors / 360).astype(np.intp) % settings.sectors
        loss_db = np.pad(np.array(settings.sector_loss_db, dtype=float), (0, settings.sectors))
        drowning_m = safe_distance_m(
            to_dbm(incumbent.power_w),
            settings.su_threshold_dbm,
            settings.su_outage,
            fit.loss_at_1m_db,
            max(fit.exponent, 1.0),  # a fit to a few radios can come out flat
            around.shadowing_db,
        )
        limited = around.distance_m <= outer_m
        return _Site(
            incumbent,
            around,
            float(outer_m),
            sector,
            around.level_db - loss_db[sector],
            limited,
            too_deep=around.distance_m < outer_m / (settings.max_radius_ratio or np.inf),
            drowned=limited
            & (distances_m(links.rx_position_m, incumbent.tx_position_m) < drowning_m),
            drowning_radius_m=drowning_m,
        )


@dataclass(frozen=True)
class _Grants:
    cut_db: float
    power_w: Array
    granted: Mask
    refused_by: Indices  # the incumbent that had no room for a link, or GRANTED


class _Plan:
    """One drawing of the zones."""

    def __init__(self, observation: Observation, sites: list[_Site], snr_db: Array) -> None:
        self._observation = observation
        self._sites = sites
        self._snr_db = snr_db
        self._level_db = np.column_stack([site.level_db for site in sites])
        self._limited = np.column_stack([site.limited for site in sites])
        self._zoned = self._limited.any(axis=1)
        barred = np.any([site.too_deep | site.drowned for site in sites], axis=0)
        self._asking = observation.candidates & ~barred
        self._allowances = [
            Allowance(site.incumbent.outage, site.around.shadowing_db, int(self._asking.sum()))
            for site in sites
        ]

    def denials(self, power_cut: str, sectors: int) -> Denials:
        grants = self._at(0)
        fits = np.any(grants.granted & self._zoned)
        if power_cut == "best" or (power_cut == "if_needed" and not fits):
            grants = self._best(grants)
        denied = np.flatnonzero(self._observation.candidates & ~grants.granted).tolist()
        return Denials(
            {link: self._reason(link, grants) for link in denied},
            tuple(zone for site in self._sites for zone in _zones(site, grants.granted, sectors)),
            np.where(grants.granted, grants.power_w, self._observation.links.max_power_w)
            if grants.cut_db
            else None,
        )

    def _at(self, cut_db: float) -> _Grants:
        links = self._observation.links
        cuts_db = np.where(self._zoned, float(cut_db), 0.0)
        power_w = links.max_power_w * from_db(-cuts_db)
        useful = (power_w >= links.min_power_w) & (self._snr_db - cuts_db >= to_db(links.min_sinr))
        asking = self._asking & (useful | (cuts_db == 0))
        level_db = self._level_db - cuts_db[:, None]
        refused_by = np.full(len(links), GRANTED, dtype=np.intp)
        requests = Requests(level_db[asking], self._limited[asking], links.weight[asking])
        refused_by[asking] = grant(requests, self._allowances)
        return _Grants(cut_db, power_w, asking & (refused_by == GRANTED), refused_by)

    def _best(self, grants: _Grants) -> _Grants:
        """The cut that gives the largest area sum capacity, as in the paper's Fig. 8."""
        tried = [grants]
        for cut_db in _CUTS_DB:
            if np.all(tried[-1].refused_by == GRANTED):
                break  # a deeper cut lets nobody else in
            tried.append(self._at(cut_db))
        seen = self._observation
        return max(
            tried,
            key=lambda each: sum_rate(
                each.power_w * each.granted, seen.gain, seen.noise_w, seen.links.weight
            ),
        )

    def _reason(self, link: int, grants: _Grants) -> str:
        for site in self._sites:
            name = site.incumbent.name
            if site.drowned[link]:
                return f"its receiver is too near the transmitter of {name}, by su_threshold_dbm"
            if site.too_deep[link]:
                return f"in the no-access zone of {name}, by max_radius_ratio"
        index = int(grants.refused_by[link])
        if index == GRANTED:
            return (
                "the reduced power that the zones grant is too low for its SINR floor or its radio"
            )
        site = self._sites[index]
        name = site.incumbent.name
        _, inner_m = _held(site, grants.granted, int(site.sector[link]))
        shut_out = site.around.distance_m[link] < inner_m  # as the zones are drawn
        if self._allowances[index].most(self._level_db[[link], index] - grants.cut_db):
            inside = ", which leaves this link in the no-access zone" * bool(shut_out)
            return f"the limited zone of {name} is full{inside}"
        zone = "no-access" if shut_out else "limited"
        return f"in the {zone} zone of {name}: even alone it is too loud at the power on offer"


def _held(site: _Site, granted: Mask, sector: int) -> tuple[int, float]:
    """How many links a sector's limited zone holds, and its inner radius: the nearest one's."""
    held_m = site.around.distance_m[granted & site.limited & (site.sector == sector)]
    return len(held_m), float(held_m.min(initial=site.outer_radius_m))


def _zones(site: _Site, granted: Mask, sectors: int) -> list[Zone]:
    name, middle_m, outer_m = site.incumbent.name, site.around.center_m, site.outer_radius_m
    zones = []
    for sector in range(sectors):
        held, inner_m = _held(site, granted, sector)
        arc_deg = (360 * sector / sectors, 360 * (sector + 1) / sectors)
        zones.append(Zone(name, "no_access", middle_m, 0.0, inner_m, *arc_deg))
        if held:
            zones.append(Zone(name, "limited", middle_m, inner_m, outer_m, *arc_deg, held))
    transmitter_m = center(site.incumbent.tx_position_m)
    if transmitter_m != middle_m or site.drowned.any():
        zones.append(Zone(name, "no_access", transmitter_m, 0.0, site.drowning_radius_m))
    return zones
