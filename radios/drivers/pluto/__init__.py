"""The ADALM-Pluto, through pyadi-iio. docs/pluto.md lists the traps that this avoids."""

from radios.drivers.pluto.library import check_uri, load_library
from radios.drivers.pluto.radio import PlutoRadio

__all__ = ["PlutoRadio", "check_uri", "load_library"]
