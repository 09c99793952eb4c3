"""DC motors of four types, run to failure at a few loads: what is the life at a load that was never tested?"""

from collections.abc import Callable

import numpy as np
import pandas as pd

import wearout

LOADS = [2.5, 3.75, 5.0, 6.25, 8.0]  # mNm
STOP = 22_000  # hours
LOG_HAZARD_OF_TYPE = {"T1": 0.0, "T2": -1.0, "T3": -2.0, "T4": -3.0}


def endurance_test(plan: dict[str, list[float]], motors: int, damage: Callable[[float], float]) -> pd.DataFrame:
    """So many motors of each type at each of its loads. `damage` is a load's effect on the log hazard."""
    random, groups = np.random.default_rng(1), []
    for motor_type, loads in plan.items():
        for load in loads:
            lives = 16_000 * np.exp(-(damage(load) + LOG_HAZARD_OF_TYPE[motor_type]) / 3) * random.weibull(3, motors)
            outcome = {"time": np.minimum(lives, STOP), "event": lives < STOP}
            groups.append(pd.DataFrame(outcome | {"load": load, "type": motor_type}))
    return pd.concat(groups)


def codes(answer: wearout.Result) -> str:
    return ", ".join(warning.code for warning in answer.warnings) or "none"


def untested_loads() -> None:
    plan = {"T1": LOADS, "T2": LOADS, "T3": [5.0], "T4": LOADS}
    model = wearout.fit(endurance_test(plan, 16, lambda load: 0.6 * load), "cox", ["load", "type"], time_unit="hours")
    for term, effect in model.summary.coefficients.ph.items():
        ratio = effect.hazard_ratio
        print(f"{term:9} hazard ratio {ratio.estimate:.2f} ({ratio.lower:.2f} to {ratio.upper:.2f})")
    print("\ntype  load  MTTF (95% bounds)       B10  warnings")
    for motor_type in plan:
        for load in (2.1, 7.5):
            answer = model.predict({"load": load, "type": motor_type}, quantiles=[0.1], outputs=["mttf", "quantiles"])
            life = f"{answer.mttf.estimate:.0f} ({answer.mttf.lower:.0f} to {answer.mttf.upper:.0f})"
            tail = "".join(f" ({each.tail_share:.0%})" for each in answer.warnings if each.code == "tail_extrapolation")
            print(f"{motor_type:5} {load}   {life:22} {answer.quantiles.estimate[0]:5.0f}  {codes(answer)}{tail}")


def highest_load_is_not_the_worst() -> None:
    table = endurance_test({"T1": LOADS}, 32, lambda load: 0.9 * min(load, 5) - 0.4 * max(load - 5, 0))
    print("\nload term  gap when left out:" + "".join(f"{load:6}" for load in LOADS) + "  MTTF at 7.5  warnings")
    terms: dict[str, dict] = {"line": {}, "quadratic": {"degree": 2}, "knot at 5": {"knots": [5]}}
    for name, form in terms.items():
        model = wearout.fit(table, "cox", [{"column": "load"} | form], validate={"leave_out": "load"})
        gaps = "".join(f"{level.max_gap:6.2f}" for level in model.summary.diagnostics.leave_out)
        print(f"{name:29}{gaps}  {model.predict({'load': 7.5}).mttf.estimate:11.0f}  {codes(model.summary)}")


if __name__ == "__main__":
    untested_loads()
    highest_load_is_not_the_worst()
