"""The truth about a run, recomputed from its exported powers and gains that the test knows."""

import csv

import numpy as np
from scipy.optimize import minimize

from testbed import Lab

NOISE_W = 10 ** ((-173.975 + 8 - 30) / 10) * 4.096e6  # a Pluto's, over the default band


def read_gains_db(path):
    with path.open(newline="") as file:
        rows = csv.DictReader(file)
        return {(r["tx"], r["rx"]): float(r.get("gain_db") or r["rss_db"]) for r in rows}


class Truth:
    """For a static lab with one incumbent."""

    def __init__(self, lab, gains_db):
        links = list(lab.links.values())
        (self.incumbent,) = lab.incumbents.values()
        isolation_db = -lab.air.isolation_db

        def gain(tx, rx):
            return 10 ** ((isolation_db if tx == rx else gains_db[tx, rx]) / 10)

        self.lab = lab
        self.gain = np.array([[gain(a.tx, b.rx) for b in links] for a in links])
        self.incumbent_gain = np.array([gain(link.tx, self.incumbent.radio) for link in links])
        self.threshold_w = 10 ** (self.incumbent.threshold_dbm / 10 - 3)
        self.max_power_w = np.array([10 ** (link.max_power_dbm / 10 - 3) for link in links])
        self.floor_db = np.array(
            [-200 if link.min_sinr_db is None else link.min_sinr_db for link in links], float
        )

    def sinr(self, power_w):
        signal_w = power_w * np.diag(self.gain)
        return signal_w / (power_w @ (self.gain - np.diag(np.diag(self.gain))) + NOISE_W)

    def sum_rate(self, power_w):
        return np.log2(1 + self.sinr(power_w)).sum(axis=-1)

    def exported(self, run):
        """Each step's time, and its powers [step, link] in watts."""
        rows = list(run.table("links"))
        power_dbm = np.array([-np.inf if r["power_dbm"] is None else r["power_dbm"] for r in rows])
        count = len(self.gain)
        time_s = np.array([row["time_s"] for row in rows[::count]])
        return time_s, 10 ** (power_dbm.reshape(-1, count) / 10 - 3)

    def over(self, power_w):
        return power_w @ self.incumbent_gain > self.threshold_w

    def optimum(self, starts=12):
        """The best sum-rate with full knowledge, by multistart SLSQP; None if floors forbid it."""
        top = np.log(self.max_power_w)

        def slack(x):
            power_w = np.exp(x)
            protection = np.log(self.threshold_w / (power_w @ self.incumbent_gain))
            return np.append(10 * np.log10(self.sinr(power_w)) - self.floor_db, protection)

        rng, best = np.random.default_rng(0), None
        for _ in range(starts):
            found = minimize(
                lambda x: -self.sum_rate(np.exp(x)),
                top - rng.uniform(0, 10, len(top)),
                method="SLSQP",
                bounds=[(high - 25, high) for high in top],
                constraints={"type": "ineq", "fun": slack},
            )
            if slack(found.x).min() > -1e-3:
                best = max(best or 0, -found.fun)
        return best


def random_bench(seed, folder, **control):
    """A room of 2 to 5 links and 1 to 3 sensors with 6 dB of shadowing, and its true gains."""
    rng = np.random.default_rng(seed)
    links, sensors = int(rng.integers(2, 6)), int(rng.integers(1, 4))
    position = {"radar": rng.uniform(0, 14, 2)}
    position |= {f"s{k}": position["radar"] + rng.normal(0, 3, 2) for k in range(sensors)}
    for k in range(links):
        position[f"t{k}"], angle = rng.uniform(0, 14, 2), rng.uniform(0, 2 * np.pi)
        position[f"r{k}"] = position[f"t{k}"] + rng.uniform(1, 2.5) * np.array(
            [np.cos(angle), np.sin(angle)]
        )
    gains_db = {}
    for a in position:
        for b in position:
            if a < b:
                distance_m = max(np.linalg.norm(position[a] - position[b]), 1)
                gain_db = round(-45 - 32 * np.log10(distance_m) + rng.normal(0, 6), 3)
                gains_db[a, b] = gains_db[b, a] = gain_db
    rows = "".join(f"{tx},{rx},{gain_db}\n" for (tx, rx), gain_db in gains_db.items())
    (folder / f"gains{seed}.csv").write_text("tx,rx,gain_db\n" + rows)
    full_dbm = 10 * np.log10(sum(10 ** (gains_db[f"t{k}", "radar"] / 10) for k in range(links)))
    width_s, chirp_hz = [(1e-6, 0), (2e-6, 0), (20e-6, 2e6), (50e-6, 1e6)][rng.integers(4)]
    settings = {
        "seed": seed,
        "duration_s": 3.0,
        "band": {"center_hz": float(rng.choice([915e6, 2.4e9, 3.6e9]))},
        "air": {"gains": f"gains{seed}.csv"},
        "control": {"hold_s": 0.3, "survey_s": 0.4, "esc": {"privacy_margin_db": 0}, **control},
        "radios": {name: {"position_m": place.tolist()} for name, place in position.items()},
        "incumbents": {
            "radar": {
                "radio": "radar",
                "power_dbm": 0,
                "threshold_dbm": round(float(full_dbm - rng.uniform(8, 22)), 1),
                "pulse_width_s": width_s,
                "pulse_rate_hz": int(rng.integers(40, 200)) * 10,
                "chirp_hz": chirp_hz,
                "on_s": [[0.5, 2.3]],
            }
        },
        "sensors": {f"s{k}": {"radio": f"s{k}"} for k in range(sensors)},
        "links": {
            f"l{k}": {"tx": f"t{k}", "rx": f"r{k}", **({"min_sinr_db": 0} if seed % 2 else {})}
            for k in range(links)
        },
    }
    return Lab.from_settings(settings, folder), gains_db
