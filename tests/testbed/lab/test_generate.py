import numpy as np
import pytest
from scipy import stats

from radios.errors import BadInput
from testbed.lab import Lab


def lab_of(seed=0, tables=None, **generate):
    generate = {"area_m": [400, 100], **generate}
    settings = {"seed": seed, "band": {"center_hz": 3.6e9}, "generate": generate}
    return Lab.from_settings(settings | (tables or {}))


def ends_m(lab, end):
    return np.array([lab.radios[getattr(link, end)].position_m for link in lab.links.values()])


def test_poisson_links_are_uniform_in_place_and_direction():
    lab = lab_of(links=2400, center_m=[1000, 0], link_distance_m=7)
    tx_m, across_m = ends_m(lab, "tx"), ends_m(lab, "rx") - ends_m(lab, "tx")
    assert len(lab.radios) == 4800
    assert stats.kstest(tx_m[:, 0], stats.uniform(800, 400).cdf).pvalue > 0.01
    assert stats.kstest(tx_m[:, 1], stats.uniform(-50, 100).cdf).pvalue > 0.01
    assert np.hypot(*across_m.T) == pytest.approx(7, abs=0.002)
    assert stats.kstest(np.arctan2(*across_m.T), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01


def test_a_density_gives_a_poisson_number_of_links():
    counts = [len(lab_of(seed, links_per_km2=400).links) for seed in range(400)]
    assert np.mean(counts) == pytest.approx(16, abs=0.6)  # three standard errors
    assert np.var(counts) == pytest.approx(16, abs=3.5)


def test_cells_share_a_receiver_round_which_their_transmitters_are_normal():
    lab = lab_of(process="thomas", links=900, clusters=3, cluster_spread_m=12, cells=True)
    assert [link.rx for link in lab.links.values()] == ["cell1", "cell2", "cell3"] * 300
    offsets_m = ends_m(lab, "tx") - ends_m(lab, "rx")
    assert stats.kstest(offsets_m.ravel(), stats.norm(0, 12).cdf).pvalue > 0.01


def test_the_layout_follows_the_labs_seed_unless_it_has_its_own():
    lab = lab_of(links=5)
    assert lab.with_changes({"seed": 1}).radios == lab_of(1, links=5).radios != lab.radios
    fixed = lab.with_changes({"generate.seed": 9})
    assert fixed.with_changes({"seed": 1}).radios == fixed.radios
    assert Lab.from_bundle(lab.bundle()) == lab


def test_a_stored_labs_layout_never_moves():
    # The first two numbers of Python's random.Random(0) are 0.84442185 and 0.75795440.
    assert lab_of(links=1).radios["t1"].position_m == (137.769, 25.795)


def test_the_file_adds_to_what_is_generated_and_overrides_it():
    tables = {"radios": {"own": {}}, "links": {"l2": {"weight": 3}}}
    lab = lab_of(tables=tables, links=3, networks=2, min_sinr_db=4)
    assert list(lab.radios)[:3] == ["own", "t1", "r1"]
    assert [(link.weight, link.network, link.min_sinr_db) for link in lab.links.values()] == [
        (1, "n1", 4),
        (3, "n2", 4),
        (1, "n1", 4),
    ]
    moved = lab.live_change({"radios.t3.position_m": [1, 2], "links.l1.enabled": False})
    assert (moved.radios["t3"].position_m, moved.links["l1"].enabled) == ((1, 2), False)
    assert list(moved.links) == list(lab.links)
    assert list(moved.radios) == list(lab.radios)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either links or links_per_km2"),
        ({"links": 3, "cells": True}, "thomas"),
        ({"links_per_km2": 1e12}, "over the limit"),
        ({"links": 10**9}, "5000"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(BadInput, match=message):
        lab_of(**keys)
