"""Captures with a known truth, made sample by sample and apart from the emulator."""

import numpy as np
from scipy import signal

from radios.dsp.waveforms import filtered_pulse

RATE_HZ = 4.096e6
SAMPLES = 65536
ROUNDING = 2 / 12 / 2048**2  # the noise of a 12-bit converter
# A peak 20 dB over the noise in 1 MHz, against the noise in the whole band.
CERTIFICATION_SNR_DB = 20 - 10 * np.log10(RATE_HZ / 1e6)


def power(level_db):
    return 10 ** (np.asarray(level_db, float) / 10)


def decibels(ratio):
    return 10 * np.log10(ratio)


def noise(rng, level_dbfs, samples=SAMPLES):
    parts = rng.standard_normal(2 * samples, np.float32)
    return parts.view(np.complex64) * np.float32(np.sqrt(power(level_dbfs) / 2))


def turn(cycles):
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(angle) + np.complex64(1j) * np.sin(angle)


def oscillator(rng, samples, rate_hz=RATE_HZ):
    """0.5 degrees rms with a 100 kHz corner, and a random walk of -85 dBc/Hz at 1 kHz."""
    pole = np.exp(-2 * np.pi * 100e3 / rate_hz)
    white = rng.standard_normal(samples, np.float32)
    fast = signal.lfilter([np.radians(0.5) * np.sqrt(1 - pole**2)], [1, -pole], white)
    step = np.sqrt(4 * np.pi**2 * power(-85) * 1e6 / rate_hz * 16)
    walk = np.repeat(np.cumsum(rng.normal(0, step, samples // 16 + 1)), 16)[:samples]
    return (fast + walk) / (2 * np.pi)


def comb(rng, slot, slots, samples, offset_hz=0.0, rate_hz=RATE_HZ, impaired=True):
    """One transmitter at unit power, from the formula."""
    clock = 1 + impaired * rng.uniform(-50e-6, 50e-6)
    cycles = (np.arange(-3, 3) * (slots + 1) + slot + 1.25) / (8 * (slots + 1)) * clock
    phases = np.array([0, 0, 60, 180, 0, 240]) / 360 + cycles * rng.uniform(0, 1e4)
    coarse = turn(np.outer(np.arange(0, samples, 256), cycles) + phases)
    sent = (coarse @ turn(np.outer(cycles, np.arange(256)))).ravel()[:samples] / np.float32(6**0.5)
    carrier = np.arange(samples) * (offset_hz / rate_hz) + rng.uniform()
    if impaired:
        sent = sent + 0.00316 * sent.conj() + 0.00316 - 0.009 * sent * (np.abs(sent) ** 2 - 1.2)
        carrier += oscillator(rng, samples, rate_hz)
    return sent * turn(carrier)


def pilots(rng, levels_dbfs, samples=SAMPLES, offsets_hz=None, rate_hz=RATE_HZ, impaired=True):
    """The sum of the combs whose level is finite."""
    slots = len(levels_dbfs)
    if offsets_hz is None:
        offsets_hz = rng.uniform(-500, 500, slots)
    total = np.zeros(samples, np.complex64)
    for slot in np.flatnonzero(np.isfinite(levels_dbfs)):
        one = comb(rng, slot, slots, samples, offsets_hz[slot], rate_hz, impaired)
        total += np.float32(np.sqrt(power(levels_dbfs[slot]))) * one
    return total


def pulses(rng, radar, peak_dbfs, samples=SAMPLES, rate_hz=RATE_HZ, first=None, count=None):
    """A filtered train: `count` pulses from sample `first`, or without a break."""
    interval = rate_hz / radar.pulse_rate_hz
    if first is None:
        first = rng.uniform(-interval, 0)
    count = count or int(samples / interval) + 2
    shapes = [filtered_pulse(radar, rate_hz, eighth / 8) for eighth in range(8)]
    pad = len(shapes[0]) + int(interval) + 64
    train = np.zeros(samples + 2 * pad, np.complex64)
    carrier_hz, phase = rng.uniform(-500, 500), rng.uniform()
    for start in first + interval * np.arange(count):
        if start < samples:
            whole, eighth = divmod(round(8 * start), 8)
            place = pad + whole - 24
            spin = np.exp(2j * np.pi * (phase + carrier_hz * start / rate_hz))
            train[place : place + len(shapes[0])] += shapes[eighth] * spin
    return train[pad:-pad] * np.float32(np.sqrt(power(peak_dbfs)))


def distort(rng, arriving, rate_hz=RATE_HZ):
    """A Pluto's receiver: phase noise, third order, image and DC."""
    x = arriving * turn(oscillator(rng, len(arriving), rate_hz))
    x = x - 0.356 * x * np.minimum(np.abs(x) ** 2, 0.9)
    return (x + 0.00316 * x.conj() + 0.01).astype(np.complex64)


def convert(samples):
    """To 12 bits."""
    parts = np.clip(np.rint(samples.view(np.float32) * 2048), -2048, 2047)
    return (parts / 2048).view(np.complex64)


def receive(rng, arriving, noise_dbfs, rate_hz=RATE_HZ):
    return convert(distort(rng, arriving, rate_hz) + noise(rng, noise_dbfs, len(arriving)))
