"""`testbed reproduce lin`."""

from testbed.papers.findings import Reproduction
from testbed.papers.lin import baselines, convergence, mobility, privacy, scenes
from testbed.papers.parts import gather


def reproduce(quick: bool) -> Reproduction:
    return gather(
        (
            convergence.part(layouts=1 if quick else 8, iterations=60 if quick else 600),
            mobility.part(links=60 if quick else 240, duration_s=2 if quick else 30),
            baselines.zones(links=60 if quick else 240, layouts=2 if quick else 12),
            baselines.other_controls(layouts=1 if quick else 10),
            privacy.part(voyages=2 if quick else 24, duration_s=8 if quick else 30),
        ),
        paper="lin",
        citation="Y. Lin, Y. Yang, X. Du and J. Wu, Distributed and Secure Uplink Power Control "
        "in Dynamic Spectrum Access",
        notes=[
            "The paper's: the numbers of cells, 15 links in each, hotspots of 40 m, 3 sensors, a "
            "path-loss exponent of 4, 1 W at most, noise of −80 dBm and a floor of 50.",
            "Fifteen links on one receiver cannot all pass an SINR of 1/14, so every cross gain is "
            f"divided by a processing gain of {scenes.PROCESSING_GAIN:g}.",
            "The paper gives no path-loss constant and no map. We take no loss at 1 m, cells in a "
            f"square of {scenes.LAND_M:g} m, macro cells of {scenes.MACRO_RADIUS_M:g} m and a ship "
            "500 m out. Its thresholds would then never bind, so ours are stated against the "
            "interference at full power.",
            "The sensors know the ship's strength, and that it is at sea.",
            "Published values are those that the paper's text states; none is read off a figure.",
        ],
    )
