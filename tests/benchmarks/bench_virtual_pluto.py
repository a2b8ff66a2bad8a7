"""What a step costs the server of six virtual Plutos, and the driver."""

import statistics
import time

from radios.drivers import open_radio
from radios.dsp.signals import Comb, Radar
from radios.dsp.waveforms import waveform
from radios.errors import RadioError
from testbed.lab import Lab
from testbed.virtual_lab import serve_virtual
from tests.benchmarks.table import Row

PERIOD_S = 0.2
WORK = "Six virtual Plutos: CPU time of a step"
TARGET = "under half of one core"


def step_costs_s():
    """The server's threads, and this one."""
    lab = Lab.from_settings(
        {
            "band": {"center_hz": 915e6},
            "radios": {f"r{n}": {"position_m": [n, 0]} for n in range(6)},
            "links": {"a": {"tx": "r0", "rx": "r1"}},
        }
    )
    with serve_virtual(lab) as virtual:
        radios = [open_radio("pluto", uri) for uri in virtual.plutos.uris.values()]
        for number, radio in enumerate(radios):
            radio.tune(915e6, 4.096e6)
            radio.shift_frequency(3e3 * number)
        for radio, signal in zip(radios, (Radar(20e-6), Comb(0, 2), Comb(1, 2)), strict=False):
            radio.start_transmit(waveform(signal, 4.096e6))
        costs_s = []
        for step in range(15):
            everything_s, own_s = time.process_time(), time.thread_time()
            for radio in radios[:3]:
                radio.set_tx_gain(-20 - step)
            for radio in radios:
                radio.capture(65536)
            own_s = time.thread_time() - own_s
            costs_s.append((time.process_time() - everything_s - own_s, own_s))
        for radio in radios:
            radio.close()
    return map(statistics.median, zip(*costs_s, strict=True))


def measure():
    period = f"a period of {PERIOD_S * 1e3:.0f} ms"
    try:
        server_s, driver_s = step_costs_s()
    except RadioError:
        return [Row(WORK, "libiio is not installed", period, "", TARGET, None)]
    ours = f"server {server_s * 1e3:.0f} ms, drivers {driver_s * 1e3:.0f} ms"
    share = (server_s + driver_s) / PERIOD_S
    return [Row(WORK, ours, period, f"{share:.0%} of one core", TARGET, share < 0.5)]
