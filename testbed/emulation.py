"""A lab becomes emulated radios, and the air between them."""

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np

from radios.clock import Clock
from radios.dsp.recording import open_recording
from radios.dsp.waveforms import WAVEFORM_LEVEL_DBFS
from radios.emulator.air import Air
from radios.emulator.channel import Channel, GainSource, Propagation
from radios.emulator.draws import stream
from radios.emulator.motion import Track
from radios.emulator.outsiders import Outsider
from radios.emulator.power_fleet import PowerFleet
from radios.emulator.radio import EmulatedRadio
from radios.emulator.unit import Unit
from radios.emulator.waveform import Waveform
from radios.errors import BadInput
from radios.fleet import SILENT_DBM, Band, Fleet
from radios.levels import Levels
from radios.local_fleet import LocalFleet
from radios.node import Node
from radios.profile import load_profile
from radios.radio import RadioInfo
from radios.units import Array, free_space_loss_at_1m_db, to_dbm
from testbed.lab import Lab

LevelsFor = Callable[[RadioInfo], Levels]
MAX_RECORDING_SAMPLES = 2**26  # half a gigabyte
MAX_ROUND_SAMPLES = 2**27  # a gigabyte sent, and one heard
_PAIRS_SHOWN = 5


def emulate(lab: Lab, clock: Clock, gains: GainSource | None = None) -> "Emulation":
    """The lab's radios, untuned and silent. `gains` overrules the lab's own, as in a replay."""
    return Emulation(lab, clock, gains)


class Emulation:
    """`radios` are in the lab's order, and `air` holds the truth and the faults on demand."""

    def __init__(self, lab: Lab, clock: Clock, gains: GainSource | None = None) -> None:
        self._lab, self._clock, self._replaying = lab, clock, gains is not None
        tracks = _tracks(lab)
        self._measured_db = _measured_db(lab, list(tracks))
        if gains is None:
            _check_every_pair_has_a_gain(lab, tracks, self._measured_db)
        channel = Channel(
            _propagation(lab),
            list(tracks.values()),
            self._measured_db,
            seed=lab.seed,
            tick_s=lab.control.period_s,
            source=gains,
        )
        units = [
            Unit(
                name,
                load_profile(radio.model),
                seed=lab.seed,
                pad_db=radio.pad_db,
                extra_noise_db=radio.extra_noise_db,
                calibration_error_db=lab.air.calibration_error_db,
            )
            for name, radio in lab.radios.items()
        ]
        self._recordings = {name: _recording(lab, name) for name in lab.interferers}
        self.air = Air(units, channel, clock, list(self._outsiders(lab)), seed=lab.seed)
        self._power_fleet: PowerFleet | None = None
        self.radios = {name: EmulatedRadio(self.air, k) for k, name in enumerate(lab.radios)}

    def fleet(self, levels_for: Callable[[str], LevelsFor] | None = None) -> Fleet:
        """Nodes at the lab's fidelity. `levels_for(name)` gives a radio's calibration."""
        lab = self._lab
        band = Band(**lab.band.model_dump(include=set(Band.__struct_fields__)))
        calibrations = [levels_for(name) if levels_for else None for name in lab.radios]
        if lab.air.fidelity == "power":
            models = [radio.model for radio in lab.radios.values()]
            self._power_fleet = PowerFleet(self.air, band, models, calibrations)
            return self._power_fleet
        if len(lab.radios) * band.capture_samples > MAX_ROUND_SAMPLES:
            raise BadInput(
                f"{lab.file.name}: captures of {band.capture_samples:,} samples at "
                f"{len(lab.radios):,} radios are too much to emulate at once. "
                'Set air.fidelity = "power", or lower band.capture_samples.'
            )
        nodes = [
            Node(
                name,
                self.radios[name],
                radio.model,
                band,
                self._clock,
                pad_db=radio.pad_db,
                levels_for=calibration,
            )
            for (name, radio), calibration in zip(lab.radios.items(), calibrations, strict=True)
        ]
        return LocalFleet(nodes, band, self._clock, self.air.prepare)

    def start(self, origin_s: float) -> None:
        """Run time 0 is at this time of the clock. Until then nothing moves or is switched."""
        self.air.channel.start(origin_s)

    def positions_m(self) -> Array:
        """Where the radios are now: [radio, (x, y)], NaN for one with no position."""
        return self.air.channel.positions_m(self._clock.now_s())[: len(self.radios)]

    def power_dbm(self) -> Array:
        """What each node truly sends now: a radar's peak, and otherwise the mean."""
        if self._power_fleet is not None:
            return to_dbm(self._power_fleet.true_power_w())
        return np.array([self._node_power_dbm(radio) for radio in range(len(self.radios))])

    def apply(self, lab: Lab) -> None:
        """Takes up a lab that `Lab.live_change` made from this one."""
        before, tracks, propagation = _tracks(self._lab), _tracks(lab), _propagation(lab)
        if list(tracks) != list(before):
            raise BadInput("Radios, incumbents and interferers cannot be added during a run.")
        if not self._replaying:
            _check_every_pair_has_a_gain(lab, tracks, self._measured_db)
        outsiders = list(self._outsiders(lab))
        if (tracks, propagation) != (before, self.air.channel.propagation):
            self.air.channel.update(self._clock.now_s(), propagation, list(tracks.values()))
        self.air.update(outsiders)
        self._lab = lab

    def _node_power_dbm(self, radio: int) -> float:
        settings = self.air.settings(radio)
        if not settings.tx_on or settings.waveform is None:
            return SILENT_DBM
        return self.air.units[radio].tx_full_scale_dbm(settings.tx_gain_db) + WAVEFORM_LEVEL_DBFS

    def _outsiders(self, lab: Lab) -> Iterator[Outsider]:
        band = lab.band
        for name, incumbent in lab.incumbents.items():
            if incumbent.radio is None:
                yield Outsider(
                    name,
                    incumbent.signal(),
                    band.center_hz,
                    band.sample_rate_hz,
                    incumbent.power_dbm,
                    incumbent.on_s if incumbent.enabled else (),
                    since_s=-stream(lab.seed, "radar", name).random(),
                )
        for name, interferer in lab.interferers.items():
            waveform, sample_rate_hz = self._recordings[name]
            yield Outsider(
                name,
                waveform,
                band.center_hz + interferer.offset_hz,
                sample_rate_hz,
                interferer.power_dbm,
                interferer.on_s,
            )


def _recording(lab: Lab, name: str) -> tuple[Waveform, float]:
    """An interferer's samples, scaled to a mean power of 1, and their rate."""
    interferer = lab.interferers[name]
    try:
        file = open_recording(lab.resolve(interferer.recording))
        if file.samples > MAX_RECORDING_SAMPLES:
            raise BadInput(
                f"{file.path} holds {file.samples:,} samples, and the emulator keeps at most "
                f"{MAX_RECORDING_SAMPLES:,} in memory. Cut out a shorter piece."
            )
        samples = file.read()
        power = float(np.mean(np.square(np.abs(samples), dtype=float)))
        if not 0 < power < math.inf:
            raise BadInput(f"{file.path} is all zeros, or is not finite. Use another recording.")
    except BadInput as error:
        raise BadInput(f"{lab.file.name}: interferers.{name}.recording: {error}") from None
    if abs(interferer.offset_hz) >= (file.sample_rate_hz + lab.band.sample_rate_hz) / 2:
        raise BadInput(
            f"{lab.file.name}: interferers.{name}.offset_hz puts the whole recording outside the "
            "band. It counts from band.center_hz, so 0 is the middle."
        )
    samples /= math.sqrt(power)
    return Waveform(samples), file.sample_rate_hz


def _propagation(lab: Lab) -> Propagation:
    keys = {field.name: getattr(lab.air, field.name) for field in dataclasses.fields(Propagation)}
    if keys["loss_at_1m_db"] is None:
        keys["loss_at_1m_db"] = free_space_loss_at_1m_db(lab.band.center_hz)
    return Propagation(**keys)


# An incumbent may share a radio's name, so each end of a path is named with its table.
End = tuple[str, str]


def _tracks(lab: Lab) -> dict[End, Track]:
    """The radios, then the outsiders, in the channel's order."""
    tracks = {
        ("radios", name): Track(radio.position_m, radio.waypoints, radio.speed_m_per_s)
        for name, radio in lab.radios.items()
    }
    for name, incumbent in lab.incumbents.items():
        if incumbent.radio is None:
            tracks["incumbents", name] = Track(incumbent.position_m)
    for name, interferer in lab.interferers.items():
        tracks["interferers", name] = Track(interferer.position_m)
    return tracks


def _measured_db(lab: Lab, ends: list[End]) -> Array | None:
    """The gains that the lab states, [transmitter, receiver]; NaN where the model applies."""
    stated = dict(lab.gain_table())
    for name, interferer in lab.interferers.items():
        stated |= {(name, radio): gain_db for radio, gain_db in interferer.gain_db.items()}
    deaf = [name for name, each in lab.interferers.items() if each.position_m is None]
    if not stated and not deaf:
        return None
    index = {name: k for k, (_, name) in reversed(list(enumerate(ends)))}
    gain_db = np.full((len(ends), len(ends)), np.nan, np.float32)
    for (tx, rx), value in stated.items():
        if tx in index and rx in index:
            gain_db[index[tx], index[rx]] = value
    gain_db = np.where(np.isnan(gain_db), gain_db.T, gain_db)
    for name in deaf:
        row = gain_db[index[name], : len(lab.radios)]
        if np.isnan(row).all():
            raise BadInput(
                f"No radio would hear interferers.{name}. Give it a position_m, a gain_db table, "
                "or rows in air.gains."
            )
        row[np.isnan(row)] = -np.inf
    return gain_db


def _check_every_pair_has_a_gain(
    lab: Lab, tracks: dict[End, Track], measured_db: Array | None
) -> None:
    placed = np.array([bool(track.position_m or track.waypoints) for track in tracks.values()])
    if placed.all():
        return
    names, radios = [name for _, name in tracks], len(lab.radios)
    missing = np.tril(~(placed[:, None] & placed[:radios]), -1)
    if measured_db is not None:
        missing &= np.isnan(measured_db[:, :radios])
    if missing.any():
        pairs = np.argwhere(missing)
        shown = ", ".join(f"{names[b]} and {names[a]}" for a, b in pairs[:_PAIRS_SHOWN])
        more = f", and {len(pairs) - _PAIRS_SHOWN:,} more pairs" * (len(pairs) > _PAIRS_SHOWN)
        unplaced = next(names[end] for end in pairs[0][::-1] if not placed[end])
        raise BadInput(
            f"{lab.file.name}: the emulator has no gain between {shown}{more}. Give each such "
            f"radio a position, as in radios.{unplaced}.position_m = [0, 0], or list the pairs in "
            "air.gains."
        )
