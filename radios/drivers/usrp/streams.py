"""A USRP's two sample streams. Each streamer is made once, as UHD fails after many.

UHD's own `recv_num_samps` and `send_waveform` are not used: they reset the gain, splice across
overflows and wait for ever. UHD checks no array's type, so only C-contiguous complex64 gets here.
"""

import logging
import math
import threading
import time
from collections import Counter
from typing import Any

import numpy as np

from radios.errors import CaptureLost, RadioError
from radios.units import Samples

log = logging.getLogger(__name__)

STALL_S = 1.0  # how long past its due time a stream may be before the radio counts as failed
_SETTLING_SAMPLES = 256  # the down-converter's filters start from old state
_POLL_S = 0.05
_CHUNK_S = 0.01
_BURST_ACK_S = 0.1


def _stream_args(uhd: Any, channel: int) -> Any:
    args = uhd.usrp.StreamArgs("fc32", "sc16")
    args.channels = [channel]
    return args


class Receiver:
    def __init__(self, uhd: Any, usrp: Any, channel: int) -> None:
        self._types = uhd.types
        self._streamer = usrp.get_rx_stream(_stream_args(uhd, channel))
        self._usrp = usrp  # freed after the streamer; the other order crashes
        self._metadata = uhd.types.RXMetadata()
        self._unfinished = False

    def capture(self, samples: int, sample_rate_hz: float) -> Samples:
        if self._unfinished:
            self._drain()
        buffer = np.empty(_SETTLING_SAMPLES + samples, np.complex64)
        command = self._types.StreamCMD(self._types.StreamMode.num_done)
        command.num_samps = len(buffer)
        command.stream_now = True
        self._unfinished = True
        self._streamer.issue_stream_cmd(command)
        self._fill(buffer, sample_rate_hz)
        self._unfinished = False
        return buffer[_SETTLING_SAMPLES:]

    def _fill(self, buffer: Samples, sample_rate_hz: float) -> None:
        codes, metadata = self._types.RXMetadataErrorCode, self._metadata
        deadline_s = time.monotonic() + len(buffer) / sample_rate_hz + STALL_S
        filled, start = 0, None
        while filled < len(buffer):
            count = self._streamer.recv(buffer[filled:], metadata, _POLL_S)
            # The metadata's fields are live views, which the next call overwrites.
            code = codes(int(metadata.error_code))
            if code not in (codes.none, codes.timeout):
                cause = "lost packet" if metadata.out_of_sequence else code.name.replace("_", " ")
                raise CaptureLost(f"The USRP dropped samples ({cause}). Try a lower sample rate.")
            if count and metadata.has_time_spec:
                first = metadata.time_spec.to_ticks(sample_rate_hz) - filled
                if start is not None and abs(first - start) > 1:
                    raise CaptureLost("The USRP's time stamps show a gap in the capture.")
                start = first
            filled += count
            if not count and time.monotonic() > deadline_s:
                raise RadioError(
                    f"The USRP gave {filled} of {len(buffer)} samples in time. Check its cable."
                )

    def _drain(self) -> None:
        """Stops a broken capture and discards its rest, which would open the next one."""
        self._streamer.issue_stream_cmd(self._types.StreamCMD(self._types.StreamMode.stop_cont))
        timeout = self._types.RXMetadataErrorCode.timeout
        scrap = np.empty(65536, np.complex64)
        deadline_s = time.monotonic() + STALL_S
        while time.monotonic() < deadline_s:
            count = self._streamer.recv(scrap, self._metadata, _POLL_S)
            if not count and self._metadata.error_code == timeout:
                return
        raise RadioError("The USRP goes on streaming after being told to stop. Restart it.")


class Transmitter:
    """Feeds one waveform round and round from a thread, as a USRP has no cyclic buffer."""

    def __init__(self, uhd: Any, usrp: Any, channel: int) -> None:
        self.events: Counter[str] = Counter()  # underflows and lost packets, by UHD's names
        self._types = uhd.types
        self._streamer = usrp.get_tx_stream(_stream_args(uhd, channel))
        self._usrp = usrp  # freed after the streamer; the other order crashes
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        self._failure: str | None = None

    def start(self, waveform: Samples, sample_rate_hz: float) -> None:
        self.stop()
        repeats = math.ceil(_CHUNK_S * sample_rate_hz / len(waveform))
        chunk = math.ceil(_CHUNK_S * sample_rate_hz)
        self._stop.clear()
        self._thread = threading.Thread(
            target=self._run, args=(np.tile(waveform, repeats), chunk), name="usrp-tx", daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        """Ends the burst. Sending zeros instead would leave the carrier's leakage on."""
        if self._thread is not None:
            self._stop.set()
            self._thread.join(STALL_S)
            if self._thread.is_alive():
                raise RadioError("The USRP's transmit stream hangs. Restart the radio.")
        self._thread = self._failure = None

    def check(self) -> None:
        if self._failure:
            raise RadioError(f"The USRP stopped transmitting: {self._failure}")

    def _run(self, samples: Samples, chunk: int) -> None:
        try:
            try:
                self._feed(samples, chunk)
            finally:
                self._end_burst()
        except (RuntimeError, OSError) as error:
            self._failure = str(error)

    def _feed(self, samples: Samples, chunk: int) -> None:
        metadata = self._types.TXMetadata()
        position, fed_s = 0, time.monotonic()
        while not self._stop.is_set():
            # A send may be partial. Going on from where it ended keeps the waveform whole.
            sent = self._streamer.send(samples[position : position + chunk], metadata, _POLL_S)
            position = (position + sent) % len(samples)
            if sent:
                fed_s = time.monotonic()
            elif time.monotonic() - fed_s > STALL_S:
                raise TimeoutError(f"it took no samples for {STALL_S:g} s. Check its cable.")
            self._next_event(0.0)

    def _end_burst(self) -> None:
        """Waits for the radio's queue to empty, so that none of it goes out at a later gain."""
        metadata = self._types.TXMetadata()
        metadata.end_of_burst = True
        self._streamer.send(np.zeros(1, np.complex64), metadata, _POLL_S)
        deadline_s = time.monotonic() + _BURST_ACK_S
        while self._next_event(0.01) != "burst_ack" and time.monotonic() < deadline_s:
            pass

    def _next_event(self, timeout_s: float) -> str | None:
        message = self._types.TXAsyncMetadata()
        if not self._streamer.recv_async_msg(message, timeout_s):
            return None
        event = str(message.event_code.name)
        if event != "burst_ack":
            self.events[event] += 1
            if self.events[event].bit_count() == 1:  # the 1st, 2nd, 4th, ...: never a flood
                log.warning("The transmission has gaps: %s, %d so far.", event, self.events[event])
        return event
