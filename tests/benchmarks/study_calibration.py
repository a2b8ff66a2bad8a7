"""How close `testbed calibrate` brings six emulated radios to each other."""

import tempfile

import numpy as np

from radios.clock import VirtualClock
from radios.radio import RadioInfo
from testbed.calibration import find_calibrations
from testbed.calibration.procedures import calibrate_by_cable
from testbed.emulation import emulate
from testbed.lab import Lab


def errors_db(lab):
    """Believed minus true level, of every transmitter and receiver at every whole gain setting."""
    found, center_hz = [], lab.band.center_hz
    for unit in emulate(lab, VirtualClock()).air.units:
        tx, rx = unit.profile.tx_gain, unit.profile.rx_gain(center_hz)
        levels_for = find_calibrations(lab, unit.name).levels_for(unit.profile, center_hz)
        levels = levels_for(RadioInfo(unit.serial, tx, rx))
        for gain_db in np.arange(tx.min_db, tx.max_db):
            found.append(
                levels.tx_full_scale_dbm(gain_db) - unit.pad_db - unit.tx_full_scale_dbm(gain_db)
            )
        for gain_db in np.arange(rx.min_db, rx.max_db + 1):
            found.append(
                levels.rx_full_scale_dbm(gain_db) + unit.pad_db - unit.rx_full_scale_dbm(gain_db)
            )
    return np.array(found)


def main():
    print("seed  spread before (dB)  after (dB)")
    for seed in range(5):
        settings = {
            "seed": seed,
            "band": {"center_hz": 915e6, "max_power_dbm": -10},
            "air": {"calibration_error_db": 3},
            "radios": {f"r{n}": {"position_m": [n, 0]} for n in range(6)},
            "links": {"a": {"tx": "r0", "rx": "r1"}},
        }
        with tempfile.TemporaryDirectory() as folder:
            lab = Lab.from_settings(settings, folder)
            before_db = np.ptp(errors_db(lab))
            calibrate_by_cable(lab)
            print(f"{seed:4}  {before_db:18.2f}  {np.ptp(errors_db(lab)):10.2f}", flush=True)


if __name__ == "__main__":
    main()
