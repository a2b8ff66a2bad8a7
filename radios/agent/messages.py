"""What a controller and an agent say to each other: a version mark, then MessagePack."""

from typing import Annotated, Literal, TypeAlias, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from radios.calibration import Calibrations
from radios.dsp.results import Detection
from radios.dsp.signals import Signal
from radios.errors import RadioError
from radios.fleet import MAX_COMB_SLOTS, Band, NodeInfo, Recording
from radios.readings import Reading

VERSION = 1
MAX_SAMPLES = 2**24
MAX_REQUEST_BYTES = 2**22  # calibrations are the largest
MAX_REPLY_BYTES = 8 * MAX_SAMPLES + 1024

_MAGIC = b"SDR"
_MARK = _MAGIC + bytes([VERSION])

Name: TypeAlias = Annotated[str, Meta(max_length=300)]


class Body(Struct, frozen=True, tag=True, array_like=True):
    pass


class Hello(Body, frozen=True):
    """Asks for the agent's `State`. From the owner, it also keeps the claim alive."""


class Open(Body, frozen=True):
    """Claims the radio and tunes it. Sent again, it changes nothing."""

    name: Name
    model: Name
    band: Band
    pad_db: Annotated[float, Meta(ge=0, le=300)] = 0.0
    serial: Name | None = None
    calibrations: Calibrations = Calibrations()


class Transmit(Body, frozen=True):
    signal: Signal | None
    power_dbm: float
    lease_s: float  # from when the order was issued, not from when it arrives


class Shift(Body, frozen=True):
    """Only applies the request's frequency correction."""


class Measure(Body, frozen=True):
    slots: Annotated[int, Meta(ge=0, le=MAX_COMB_SLOTS)]
    sense: bool
    captures: Annotated[int, Meta(ge=1, le=4096)]


class FindTone(Body, frozen=True):
    offset_hz: float


class Record(Body, frozen=True):
    samples: Annotated[int, Meta(ge=1, le=MAX_SAMPLES)] | None
    rx_gain_db: float | None = None


class Mute(Body, frozen=True):
    """The owner's stop. It also cancels every order numbered before it."""


class Release(Body, frozen=True):
    """The owner is done with the radio."""


class Silence(Body, frozen=True):
    """Anybody's stop. No owner so far ever transmits here again."""


Listen: TypeAlias = Measure | FindTone | Record
Question: TypeAlias = Hello | Open | Transmit | Shift | Listen | Mute | Release | Silence


class Request(Struct, array_like=True):
    """Each is complete in itself, so an agent that starts again has nothing to catch up on."""

    number: int
    sender: Name
    boot: int  # which life of the agent the times refer to
    issued_s: float  # on the agent's clock, and never later than the truth
    valid_s: float  # how long the sender waits for the reply
    offset_hz: float  # the radio's frequency correction
    body: Question


class Done(Body, frozen=True):
    pass


class State(Body, frozen=True):
    started_by: str | None  # the controller whose child it is
    process: int
    ready: bool  # the asker owns it, and its radio is tuned


class Opened(Body, frozen=True):
    info: NodeInfo


class Powered(Body, frozen=True):
    power_dbm: float


class Measured(Body, frozen=True):
    per_slot: bytes  # little-endian float32 rows: signal_w, below_floor, error_db, offset_hz
    noise_w: float
    valid: bool
    clipped: bool
    rx_gain_db: float
    full_scale_dbm: float
    detection: Detection | None

    @classmethod
    def of(cls, found: Reading) -> "Measured":
        rows = np.array([found.signal_w, found.below_floor, found.error_db, found.offset_hz], "<f4")
        return cls(
            rows.tobytes(), found.noise_w, found.valid, found.clipped, found.rx_gain_db,
            found.full_scale_dbm, found.detection,
        )  # fmt: skip

    def reading(self, slots: int) -> Reading | None:
        if len(self.per_slot) != 16 * slots:
            return None
        rows = np.frombuffer(self.per_slot, "<f4").reshape(4, slots)
        return Reading(
            rows[0], rows[1] != 0, rows[2], rows[3], self.noise_w, self.valid, self.clipped,
            self.rx_gain_db, self.full_scale_dbm, self.detection,
        )  # fmt: skip


class ToneFound(Body, frozen=True):
    error_hz: float
    power_w: float


class Recorded(Body, frozen=True):
    samples: bytes  # little-endian complex64
    rx_gain_db: float
    full_scale_dbm: float

    @classmethod
    def of(cls, taken: Recording) -> "Recorded":
        samples = taken.samples.astype("<c8", copy=False).tobytes()
        return cls(samples, taken.rx_gain_db, taken.full_scale_dbm)

    def recording(self) -> Recording:
        samples = np.frombuffer(self.samples, "<c8", len(self.samples) // 8).astype(np.complex64)
        return Recording(samples, self.rx_gain_db, self.full_scale_dbm)


class Failed(Body, frozen=True):
    """`refused` and `bad_input` concern one request. After the others, the node must rejoin."""

    kind: Literal["refused", "bad_input", "late", "busy", "unavailable"]
    reason: str


Answer: TypeAlias = Done | State | Opened | Powered | Measured | ToneFound | Recorded | Failed


class Reply(Struct, array_like=True):
    number: int  # the request's; 0 if that could not be read
    boot: int
    now_s: float
    latched: bool
    body: Answer


class Unreadable(RadioError):
    """A message is of another version, or is not one of ours."""


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"{type(value)} cannot be sent")


Message = TypeVar("Message", Request, Reply)
_encode = msgspec.msgpack.Encoder(enc_hook=_plain).encode
_requests = msgspec.msgpack.Decoder(Request)
_replies = msgspec.msgpack.Decoder(Reply)


def encode(message: Request | Reply) -> bytes:
    return _MARK + _encode(message)


def decode_request(data: bytes) -> Request:
    return _decode(data, _requests)


def decode_reply(data: bytes) -> Reply:
    return _decode(data, _replies)


def _decode(data: bytes, decoder: "msgspec.msgpack.Decoder[Message]") -> Message:
    if not data.startswith(_MARK):
        if data.startswith(_MAGIC) and len(data) > len(_MAGIC):
            raise Unreadable(
                f"the other end speaks version {data[len(_MAGIC)]} of the protocol, and this one "
                f"{VERSION}. Install the same release on both hosts."
            )
        raise Unreadable("the other end does not speak the testbed's protocol")
    try:
        return decoder.decode(memoryview(data)[len(_MARK) :])
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise Unreadable(f"a message was malformed: {error}") from None
