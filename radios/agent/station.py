"""An agent's radio: opened on demand, muted when its lease ends, and dropped when it fails."""

import contextlib
import logging
import math
import time
from collections.abc import Callable

import msgspec

from radios.agent import messages as wire
from radios.clock import WallClock
from radios.errors import BadInput, CaptureLost, OrderRefused, RadioError
from radios.fleet import MAX_LEASE_S, SILENT_DBM
from radios.node import Node
from radios.profile import load_profile
from radios.radio import Radio

log = logging.getLogger(__name__)

IDLE_S = 5.0


class Station:
    """One call at a time, except that `mute` may come from another thread during `listen`."""

    def __init__(self, model: str, connect: Callable[[], Radio], max_power_dbm: float) -> None:
        self.lease_ends_s = math.inf
        self.failure: str | None = None  # once set, the node is of no use until `drop`
        self.maybe_radiating = False  # a radio was let go without being known to be silent
        self.must_visit = False  # the radio may be on as it was found, and has not been tried yet
        self._model, self._open_radio, self._max_power_dbm = model, connect, max_power_dbm
        self._node: Node | None = None
        self._opened_as: wire.Open | None = None
        self._offset_hz = self._used_s = 0.0

    @property
    def ready(self) -> bool:
        return self._node is not None and self.failure is None

    def attempt(self, work: Callable[..., wire.Answer], *args: object) -> wire.Answer:
        """Turns any failure into an answer, so that the agent goes on serving."""
        try:
            return work(*args)
        except BadInput as error:
            return wire.Failed("bad_input", str(error))
        except (OrderRefused, CaptureLost) as error:
            return wire.Failed("refused", str(error))
        except RadioError as error:
            reason = str(error)
        except Exception as error:
            log.exception("The radio's driver or DSP raised.")
            reason = f"its agent hit an error: {error!r}"
        if self._node is not None:
            self.failure = reason
        return wire.Failed("unavailable", reason)

    def opened(self, wanted: wire.Open) -> wire.Opened | None:
        """The answer to an `Open` that asks for nothing new."""
        if self._node is not None and self.ready:
            named = msgspec.structs.replace(wanted, serial=wanted.serial or self._node.info.serial)
            if named == self._opened_as:
                return wire.Opened(self._node.info)
        return None

    def open(self, wanted: wire.Open) -> wire.Opened:
        if wanted.model != self._model:
            raise BadInput(
                f"its agent serves a {self._model}, not a {wanted.model}. Correct "
                f"radios.{wanted.name}.model, or the agent's --model."
            )
        band = wanted.band
        if not 0 < band.capture_samples <= wire.MAX_SAMPLES or math.isnan(band.max_power_dbm):
            raise BadInput(f"a band needs a ceiling, and 1 to {wire.MAX_SAMPLES} capture_samples.")
        ceiling_dbm = min(band.max_power_dbm, self._max_power_dbm)
        self.drop()
        radio = self._connect()
        self.maybe_radiating = False
        try:
            node = Node(
                wanted.name,
                radio,
                self._model,
                msgspec.structs.replace(band, max_power_dbm=ceiling_dbm),
                WallClock(),
                pad_db=wanted.pad_db,
                serial=wanted.serial,
                levels_for=wanted.calibrations.levels_for(
                    load_profile(self._model), band.center_hz
                ),
            )
        except BaseException:
            with contextlib.suppress(RadioError):
                radio.close()
            raise
        self._opened_as = msgspec.structs.replace(wanted, serial=node.info.serial)
        self._node, self._offset_hz, self._used_s = node, 0.0, time.monotonic()
        return wire.Opened(node.info)

    def transmit(self, order: wire.Transmit, issued_s: float, offset_hz: float) -> wire.Powered:
        try:
            node = self._tuned(offset_hz)
            left_s = issued_s + order.lease_s - time.monotonic()
            if not (left_s > 0 and order.lease_s <= MAX_LEASE_S):
                raise OrderRefused(f"a lease of {order.lease_s:g} s is spent or too long")
            if order.signal is not None:
                node.assign(order.signal)
            applied_dbm = node.transmit(order.power_dbm, left_s)
        except BaseException:
            self.attempt(self.mute)
            raise
        self.lease_ends_s = issued_s + order.lease_s if applied_dbm > SILENT_DBM else math.inf
        return wire.Powered(applied_dbm)

    def shift(self, offset_hz: float) -> wire.Done:
        self._tuned(offset_hz)
        return wire.Done()

    def listen(self, question: wire.Listen) -> wire.Answer:
        assert self._node is not None
        assert self._opened_as is not None
        self._used_s = time.monotonic()
        if isinstance(question, wire.Measure):
            if question.captures * self._opened_as.band.capture_samples > wire.MAX_SAMPLES:
                raise OrderRefused(f"it takes at most {wire.MAX_SAMPLES} samples at once")
            return wire.Measured.of(
                self._node.measure(question.slots, question.sense, question.captures)
            )
        if isinstance(question, wire.FindTone):
            return wire.ToneFound(*self._node.find_tone(question.offset_hz))
        return wire.Recorded.of(self._node.record(question.samples, question.rx_gain_db))

    def mute(self, even_if_silent: bool = False) -> wire.Done:
        self.lease_ends_s = math.inf
        if (node := self._node) is not None and (node.transmitting or even_if_silent):
            node.silence()
            self._used_s = time.monotonic()
        elif self.maybe_radiating:
            raise RadioError("its radio does not answer, and may still be transmitting")
        return wire.Done()

    def is_idle(self, now_s: float) -> bool:
        """Whether the radio has gone so long without a word that it may have restarted unseen."""
        return self.ready and self.lease_ends_s == math.inf and now_s - self._used_s > IDLE_S

    def drop(self) -> wire.Done:
        node, self._node = self._node, None
        self.lease_ends_s, self.failure = math.inf, None
        if node is not None:
            self.maybe_radiating = True
            with contextlib.suppress(RadioError):
                node.close()
                self.maybe_radiating = False
        return wire.Done()

    def silence_afresh(self) -> wire.Done:
        """Connects only to silence the radio, which every driver does as it opens."""
        self.drop()
        self._connect().close()
        self.maybe_radiating = False
        return wire.Done()

    def _connect(self) -> Radio:
        self.must_visit = False
        return self._open_radio()

    def _tuned(self, offset_hz: float) -> Node:
        assert self._node is not None
        if offset_hz != self._offset_hz:
            self._node.shift_frequency(offset_hz)
            self._offset_hz = offset_hz
        return self._node
