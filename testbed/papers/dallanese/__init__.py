"""Dall'Anese, Kim and Giannakis: admission and power control under outage limits."""
