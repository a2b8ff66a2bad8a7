"""The contract suite on the USRP driver, through Debian's UHD."""

import contextlib

import pytest

from tests.radios.contract.backends import Rig
from tests.radios.contract.suite import RadioContract
from tests.usrp_rig import rig as usrp_rig


@pytest.fixture(scope="module")
def uhd():
    with contextlib.closing(usrp_rig.Rig()) as uhd:
        yield uhd


class TestUsrpContract(RadioContract):
    @pytest.fixture
    def rig(self, uhd):
        def overflow(n):
            uhd.ask("set", f"C{n}", "rx_fault", -4)
            uhd.ask("set", f"C{n}", "rx_fault_after", 3)

        return Rig(lambda n: uhd.open(serial=f"C{n}"), tx_gain_db=70.0, overflow=overflow)
