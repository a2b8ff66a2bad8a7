"""Ettus USRPs, through UHD's Python API."""

from radios.drivers.usrp.radio import UsrpRadio

__all__ = ["UsrpRadio"]
