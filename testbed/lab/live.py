"""Which lab keys may change while a run goes on."""

from collections.abc import Iterable, Iterator

from testbed.lab.faults import Fault, nearest
from testbed.lab.keys import split_key
from testbed.lab.sections import LabSettings
from testbed.sensing.radar_settings import RadarSettings

_LIVE = {
    "radios": {"position_m"},
    "links": {"on_s", "enabled", "max_power_dbm", "min_sinr_db", "weight"},
    "incumbents": {
        *("on_s", "enabled", "power_dbm", "threshold_dbm", "outage", "reciprocity_margin_db"),
        *("position_m", "receiver_position_m", *RadarSettings.model_fields),
    },
    "interferers": {"on_s", "power_dbm", "position_m"},
}
_LIVE_AIR = {
    *("loss_at_1m_db", "path_loss_exponent", "shadowing_db"),
    *("fading_db", "coherence_s", "nakagami_m", "nakagami_coherence_s"),
}
_FIXED_CONTROL = {"period_s", "survey_s", "lease_s"}


def is_live(path: tuple[str, ...]) -> bool:
    match path:
        case ("control", key, *_):
            return key not in _FIXED_CONTROL
        case ("air", key):
            return key in _LIVE_AIR
        case (table, _, key):
            return key in _LIVE.get(table, ())
    return False


def live_faults(lab: LabSettings, keys: Iterable[str]) -> Iterator[Fault]:
    for path in map(split_key, keys):
        if path[0] in _LIVE and len(path) > 1 and path[1] not in getattr(lab, path[0]):
            guess = nearest(path[1], getattr(lab, path[0]))
            yield Fault(path, f"the lab has nothing named {path[1]!r} under [{path[0]}]. {guess}")
        elif not is_live(path):
            choices = sorted(_LIVE_AIR if path[0] == "air" else _LIVE.get(path[0], ()))
            others = f" These can: {', '.join(choices)}." if choices else ""
            yield Fault(path, f"this is not a key that can change during a run.{others}")
