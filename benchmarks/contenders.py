"""Time one library on one table, in a process of its own: contenders.py LIBRARY MODEL TABLE RUNS

The peers run in their own environment, so each function imports what it needs. Each returns the work to time, which
gives the coefficients: on the log of time for a Weibull, on the log of the hazard for Cox and for a power law.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

Work = Callable[[], Any]


def wearout_estimation(model: str, frame: pd.DataFrame, names: list[str]) -> Work:
    from wearout.families import FAMILIES
    from wearout.models.parametric.estimation import estimate
    from wearout.models.parametric.likelihood import Likelihood, Sample
    from wearout.models.training import Training
    from wearout.terms.design import fitted_design

    training = Training.of({"family": model, "covariates": names})

    @np.errstate(all="ignore")
    def work() -> Any:
        data = training.read(frame)
        if model == "cox":
            _, best = training.fitter.estimate_coefficients(data)
            return best.design.to_term_coefficients @ best.state.coefficients
        design, matrix = fitted_design(training.fitter.covariates, data)
        return (
            design.to_term_coefficients
            @ estimate(Likelihood(FAMILIES[model], Sample.of(data, matrix)), design).parameters[1:-1]
        )

    return work


def wearout_fit(model: str, frame: pd.DataFrame, names: list[str]) -> Work:
    from wearout import fit

    def work() -> Any:
        terms = fit(frame, model, names).summary.coefficients["aft" if model == "weibull" else "ph"]
        return [terms[name].estimate for name in names]

    return work


def lifelines(model: str, frame: pd.DataFrame, names: list[str]) -> Work:
    from lifelines import CoxPHFitter, WeibullAFTFitter

    if model == "cox":
        return lambda: CoxPHFitter().fit(frame, "time", "event").params_[names]
    return lambda: WeibullAFTFitter().fit(frame, "time", "event").params_["lambda_"][names]


def surpyval(model: str, frame: pd.DataFrame, names: list[str]) -> Work:
    from surpyval import CoxPH, WeibullAFT
    from surpyval.recurrent import CrowAMSAA, ProportionalIntensityNHPP

    data = {"x": frame["time"].to_numpy(), "Z": frame[names].to_numpy(), "c": 1 - frame["event"].to_numpy()}
    if model == "power_law":
        machines = frame["unit"].to_numpy()
        return lambda: ProportionalIntensityNHPP.fit(**data, i=machines, baseline=CrowAMSAA).coeffs
    return (lambda: CoxPH.fit(**data).beta) if model == "cox" else (lambda: -WeibullAFT.fit(**data).params[2:])


def survival(model: str, frame: pd.DataFrame, names: list[str]) -> Work:
    from survival import coxph, survreg

    formula = f"Surv(time, event) ~ {' + '.join(names)}"
    return lambda: list((coxph if model == "cox" else survreg)(formula, frame).coefficients)[-len(names) :]


def main(library: str, model: str, table: str, runs: str) -> None:
    frame = pd.read_csv(table)
    contenders = (wearout_estimation, wearout_fit, lifelines, surpyval, survival)
    work = {each.__name__: each for each in contenders}[library](
        model, frame, [name for name in frame.columns[2:] if name != "unit"]
    )
    seconds = []
    for _ in range(int(runs)):
        start = time.perf_counter()
        coefficients = work()
        seconds.append(time.perf_counter() - start)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(json.dumps({"seconds": min(seconds), "coefficients": list(map(float, coefficients)), "megabytes": megabytes}))


if __name__ == "__main__":
    main(*sys.argv[1:])
