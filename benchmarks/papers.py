"""The papers' diagrams: python -m benchmarks.papers"""

import simrun
from benchmarks.common import SIMRUN, figure, process, seconds

DIAGRAMS = ["zou2014-ideal", "zou2014-disturbance", "xu2014-joint", "saboo-feedback", "zhu2017-static"]
DIAGRAMS += ["zhu2017-dynamic", "tran2018-cell", "tran2018-module"]
VARIATIONS = [
    ("xu2014-joint", {"last_cycle": "us06"}),
    ("xu2014-joint", {"method": "printed"}),
    ("zhu2017-static", {"gain": "lmi"}),
    ("zhu2017-dynamic", {"gain": "lmi"}),
    ("pack96", {}),
]


def scores(name, changes):
    """The worst over seeds."""
    runs = 4 if name.startswith("xu") else 32
    print(f"{name} {changes or ''}, worst of {runs} seeds")
    found = simrun.sweep(name, changes, runs=runs).summary["percentiles"]
    costs = {} if name.startswith("xu") else simrun.run(name, changes).summary["seconds_per_step"].get("error", {})
    for score in (key.removesuffix(".max") for key in found if key.endswith(".max")):
        worst, mean, rise = (found[f"{score}.{metric}"]["p100"] for metric in ("max", "mae", "rise_time"))
        scale, cost = 1000 if score.startswith("voltage") else 100, costs.get(score.split(".")[1])
        timing = f"rise {rise} s" + (f"  {cost * 1e9:.0f} ns a step" if cost else "")
        print(f"  {score:<28} max {worst * scale:.3f}  mean {mean * scale:.3f}  {timing}")


def main():
    for name, changes in [*((name, {}) for name in DIAGRAMS), *VARIATIONS]:
        scores(name, changes)
    for name in DIAGRAMS:
        took = seconds(lambda name=name: process(*SIMRUN, name), 1)
        figure(f"simrun {name}", took, "s")
    figure("simrun tune zou2014-gains", seconds(lambda: process(*SIMRUN, "tune", "zou2014-gains"), 1), "s")
    tuned = simrun.tune("zou2014-gains")
    for label, figures in simrun.run("zou2014-gains", tuned.values).scores["error"].items():
        figure(
            f"after tuning, {label}: mean error", 100 * figures["mae"], f"points, rise time {figures['rise_time']} s"
        )


if __name__ == "__main__":
    main()
