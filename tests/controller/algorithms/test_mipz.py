import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from controller.algorithms.mipz import Sector, plan_zones, search
from controller.algorithms.mipz.capacity import Cells, area_sum_capacity_bps
from controller.algorithms.mipz.law import Law
from controller.algorithms.mipz.sector import Room
from controller.algorithms.mipz.simulation import draw_interference_dbm
from controller.algorithms.mipz.tail import Lattice, exact_outage
from controller.algorithms.rates import sum_rate
from radios.errors import BadInput
from testbed.papers import solve
from tests.zoning_support import cases

CASES = cases("mipz")
BLOCKS = cases("building_blocks", "mipz")
TABLE_I = Sector(**CASES["table1_eps0.1"]["problem"]["sectors"][0])


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_case(case):
    answer, wanted, more = solve("mipz", case["problem"]), case["answer"], case["more"]
    assert answer["allowed"] == wanted["allowed"]
    assert answer["inner_radius_m"] == pytest.approx(wanted["inner_radius_m"], rel=1e-6)
    assert answer["outage"] == pytest.approx(wanted["outage"], rel=0.01)
    assert answer["optimal"]
    if "objective" in more:
        assert answer["objective"] == pytest.approx(more["objective"])
    else:
        assert answer["lower_bounds_m"][0] == pytest.approx(more["r_bounds_m"])
        assert answer["capacity"] == [more["n_capacity"]]


def test_one_user_reference():
    given, wanted = BLOCKS["mipz_single_su"]["inputs"], BLOCKS["mipz_single_su"]["expected"]
    law = Sector(**given["sector"]).law(given["r1_m"], 0.0)
    assert law.density_per_db(np.array(given["i_dbm"])) == pytest.approx(wanted["pdf_per_db"])
    assert law.exceeds(np.array(given["i_dbm"])) == pytest.approx(wanted["ccdf"])
    assert law.moment(1) == pytest.approx(wanted["mean_mw"], rel=1e-6, abs=0)
    assert law.moment(2) == pytest.approx(wanted["second_moment_mw2"], rel=1e-6, abs=0)


def test_fixed_ring_reference():
    case = BLOCKS["mipz_fixed_ring_tail"]
    given = case["inputs"]
    law = Sector(**given["sector"]).law(given["r1_m"], given["i_th_dbm"])
    assert exact_outage([(law, given["n"])]) == pytest.approx(case["expected"]["outage"], rel=1e-3)


@pytest.mark.parametrize("shadowing_db", [0.3, 6, 30])
@pytest.mark.parametrize(("exponent", "inner"), [(0.5, 0.01), (2, 0.4), (6, 1 - 1e-7), (4, 0.999)])
def test_one_users_tail_is_the_integral_over_the_ring(shadowing_db, exponent, inner):
    law = Law(-3.0, shadowing_db, exponent, math.log(inner))
    level_db = -3 + law.depth_db / 2 + shadowing_db

    def share(radius):
        median_db = -3 - 10 * exponent * math.log10(radius)
        return radius / (1 - inner**2) * math.erfc((level_db - median_db) / shadowing_db / 2**0.5)

    assert law.exceeds(np.array([level_db]))[0] == pytest.approx(
        integrate.quad(share, inner, 1)[0], rel=1e-5
    )


@pytest.mark.parametrize(("count", "shadowing_db"), [(20_000, 1.0), (3000, 0.3), (200_000, 3.0)])
def test_a_narrow_sum_of_many_follows_its_edgeworth_series(count, shadowing_db):
    mean, variance, skew = stats.lognorm(shadowing_db * math.log(10) / 10).stats("mvs")
    threshold = count * mean + 2.5 * math.sqrt(count * variance)
    wanted = stats.norm.sf(2.5) + stats.norm.pdf(2.5) * skew / count**0.5 * (2.5**2 - 1) / 6
    law = Law(-10 * math.log10(threshold), shadowing_db)
    assert exact_outage([(law, count)]) == pytest.approx(wanted, rel=0.01)


def test_with_no_shadowing_the_sum_is_plain_arithmetic():
    tenth = Law(-10.1, 0.0)
    assert exact_outage([(tenth, 10)]) == 0
    assert exact_outage([(tenth, 11)]) == pytest.approx(1)


def random_sectors(seed, count):
    rng = np.random.default_rng(seed)
    return [
        replace(
            TABLE_I,
            path_loss_exponent=rng.uniform(1.95, 2.05),
            shadowing_db=rng.uniform(0, 6),
            su_power_dbm=rng.uniform(21, 25),
            requests=float(rng.integers(3, 60)),
            fraction=1 / count,
            weight=rng.uniform(0.3, 2),
        )
        for _ in range(count)
    ]


def enumerated(sectors, threshold_dbm, outage, alpha):
    """The best objective over every vector of counts that passes the tail."""
    rooms = [Room(sector, threshold_dbm, outage, alpha) for sector in sectors]
    lattice = Lattice(2048)
    options = []
    for room in rooms:
        spectra = [lattice.nothing()]
        while len(spectra) <= room.capacity and lattice.outage(spectra[-1]) <= outage:
            spectra.append(lattice.spectrum(room.law(len(spectra))) ** len(spectra))
        options.append([(room.value(count), spectrum) for count, spectrum in enumerate(spectra)])
    ranked = sorted(itertools.product(*options), key=lambda each: -sum(v for v, _ in each))
    for each in ranked:
        if lattice.outage(math.prod(spectrum for _, spectrum in each)) <= outage:
            return sum(value for value, _ in each)
    raise AssertionError("an empty zone always passes")


@pytest.mark.parametrize("seed", range(12))
def test_the_search_finds_what_enumeration_does(seed):
    count = 1 + seed % 4
    problem = (random_sectors(seed, count), -101.0 - count / 2, [0.1, 0.02][seed % 2])
    alpha = [1.0, 0.08, 3.0][seed % 3]
    zoning = plan_zones(*problem, alpha)
    assert zoning.optimal
    assert zoning.objective == pytest.approx(enumerated(*problem, alpha))


@pytest.mark.parametrize(("seed", "count"), [(4, 1), (1, 2), (2, 3), (3, 9)])
def test_the_outage_is_what_monte_carlo_finds(seed, count):
    sectors = random_sectors(seed, count)
    zoning = plan_zones(sectors, -99.0, 0.1)
    drawn = draw_interference_dbm(sectors, zoning, 40_000, np.random.default_rng(seed))
    assert 0.02 < zoning.outage <= 0.1
    assert np.mean(drawn > -99) == pytest.approx(zoning.outage, abs=0.005)


def test_a_search_that_is_cut_short_is_safe_and_says_so(monkeypatch):
    monkeypatch.setattr(search, "_EFFORT", 0)
    zoning = plan_zones(random_sectors(2, 3), -99.0, 0.1)
    assert not zoning.optimal
    assert 0 < zoning.outage <= 0.1


def test_outside_interference_comes_off_the_threshold():
    half = plan_zones([TABLE_I], -97, 0.1, outside_dbm=-97 - 10 * math.log10(2))
    assert half.allowed == plan_zones([TABLE_I], -97 - 10 * math.log10(2), 0.1).allowed
    swamped = plan_zones([TABLE_I], -100, 0.1, outside_dbm=-82)
    assert (swamped.allowed, swamped.outage) == ((0,), 1.0)


def test_a_transmitter_apart_moves_only_the_third_bound():
    together, apart = (
        plan_zones([replace(TABLE_I, incumbent_offset_m=m)], -70, 0.1) for m in (0, 80e3)
    )
    moved_m = np.subtract(apart.lower_bounds_m[0], together.lower_bounds_m[0])
    assert moved_m == pytest.approx([0, 0, 80e3])
    assert apart.inner_radius_m[0] >= apart.lower_bounds_m[0][2]
    assert apart.allowed < together.allowed


def test_too_many_users_are_refused_with_the_mend():
    with pytest.raises(BadInput, match="Lower requests"):
        plan_zones([replace(TABLE_I, requests=1e9, cell_radius_m=1)], 0, 0.1)


def test_area_sum_capacity_is_the_sum_of_the_cells_rates():
    rng = np.random.default_rng(0)
    groups = [Cells.in_ring(TABLE_I, count, 50e3, rng) for count in (200, 100)]
    tx, rx = np.concatenate([g.tx for g in groups]), np.concatenate([g.rx for g in groups])
    at_1m = 10 ** (-TABLE_I.loss_at_1m_db / 10)
    noise_mw = 15e6 * 10**-17.3975 + 1e6 * at_1m / abs(rx) ** 2
    wanted = 15e6 * sum_rate(np.full(300, 10**2.3), at_1m / abs(tx[:, None] - rx) ** 2, noise_mw)
    assert area_sum_capacity_bps(groups, TABLE_I, 15e6) == pytest.approx(wanted)
    assert area_sum_capacity_bps(groups, TABLE_I, 15e6, 60) == pytest.approx(wanted, rel=0.1)


SECTORS = st.builds(
    replace,
    st.just(TABLE_I),
    path_loss_exponent=st.floats(1.8, 3) | st.floats(0.5, 10),
    shadowing_db=st.floats(0, 30),
    su_power_dbm=st.floats(0, 40) | st.floats(-300, 300),
    requests=st.floats(0, 40),
    weight=st.floats(0, 5),
    max_radius_ratio=st.floats(1, 1e4),
)


@given(st.lists(SECTORS, min_size=1, max_size=3), st.floats(-130, -60), st.floats(1e-7, 0.999))
def test_no_answer_breaks_a_limit(sectors, threshold_dbm, outage):
    zoning = plan_zones(sectors, threshold_dbm, outage)
    assert 0 <= zoning.outage <= outage
    assert math.isfinite(zoning.objective)
    for sector, count, inner_m, bounds_m in zip(
        sectors, zoning.allowed, zoning.inner_radius_m, zoning.lower_bounds_m, strict=True
    ):
        outer_m = sector.outer_radius_m
        assert min(max(bounds_m), outer_m) <= inner_m <= outer_m
        if count:
            asking = sector.requests * (outer_m**2 - inner_m**2) / (outer_m**2 - max(bounds_m) ** 2)
            assert count <= asking * (1 + 1e-6)
