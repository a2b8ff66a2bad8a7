"""Drivers for real radios. A vendor's library is imported only when its radio is opened."""

from radios.profile import load_profile
from radios.radio import Radio

__all__ = ["open_radio"]


def open_radio(model: str, uri: str) -> Radio:
    """Connects to the radio at `uri` and silences it. `model` names a profile."""
    profile = load_profile(model)
    if profile.driver == "pluto":
        from radios.drivers.pluto import PlutoRadio

        return PlutoRadio(uri, profile)

    from radios.drivers.usrp import UsrpRadio

    return UsrpRadio(uri, profile)
