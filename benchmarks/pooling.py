"""How near partial pooling comes to the truth, on simulated catalogues: python -m benchmarks.pooling

Errors in ln B10 are set beside those of the exact posterior under the true population, which no method can beat.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import wearout

LOG_TENTH = np.log(-np.log(0.9))


class Design(NamedTuple):
    name: str
    parts: int
    units: float  # of the median part
    watched: float  # the longest age, as a share of the typical scale
    log_scale_sd: float
    log_shape_sd: float
    samples: int


DESIGNS = [
    Design("500 parts", 500, 14, 0.65, 0.6, 0.25, 4),
    Design("500 parts, 1% failed", 500, 200, 0.1, 0.6, 0.25, 2),
    Design("500 parts, widely spread", 500, 14, 0.65, 1.5, 0.5, 4),
    Design("500 parts, all alike", 500, 14, 0.65, 1e-3, 1e-3, 20),
    Design("5 parts", 5, 14, 0.65, 0.6, 0.25, 300),
    Design("5 parts, run to failure", 5, 60, 100, 0.6, 0.3, 300),
    Design("5 batches, run to failure", 5, 20, 100, 0.3, 1e-3, 300),
    Design("5 batches, all alike", 5, 20, 100, 1e-3, 1e-3, 300),
]
FORECAST_DESIGNS = [Design("200 parts", 200, 14, 0.65, 0.6, 0.25, 60), Design("5 parts", 5, 14, 0.65, 0.6, 0.25, 200)]


def catalogue(design: Design, random: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The table, and the true log scale and shape of its parts and of one more that it lacks."""
    log_scale = random.normal(0, design.log_scale_sd, design.parts + 1)
    shape = np.exp(random.normal(np.log(1.8), design.log_shape_sd, design.parts + 1))
    units = np.ceil(design.units * np.exp(random.normal(0, 0.7, design.parts))).astype(int)
    part = np.repeat(np.arange(design.parts), units)
    life = np.exp(log_scale[part]) * random.weibull(shape[part])
    watched = design.watched * random.uniform(0.05, 1, len(part))
    table = pd.DataFrame({"part": part, "time": np.minimum(life, watched), "event": life <= watched})
    return table, log_scale, shape


def exact_posterior_means(design: Design, table: pd.DataFrame) -> np.ndarray:
    """Of each part's ln B10, by a grid over the true population."""
    z = np.linspace(-4.5, 4.5, 91)
    log_scale, shape = design.log_scale_sd * z[:, None], 1.8 * np.exp(design.log_shape_sd * z)
    means = []
    for _, rows in table.groupby("part"):
        log_time, failures = np.log(rows.time.to_numpy()), rows.event.sum()
        log_density = failures * (np.log(shape) - shape * log_scale) + shape * log_time[rows.event].sum()
        log_density -= np.exp(np.outer(shape, log_time)).sum(axis=1) * np.exp(-shape * log_scale)
        log_density -= (z[:, None] ** 2 + z**2) / 2
        means.append(np.average(log_scale + LOG_TENTH / shape, weights=np.exp(log_density - log_density.max())))
    return np.array(means)


def study(design: Design) -> str:
    random = np.random.default_rng(1)
    found, truths, exact, failures = [], [], [], []
    for _ in range(design.samples):
        table, log_scale, shape = catalogue(design, random)
        if table.event.sum() < 2:
            continue
        scenarios = pd.DataFrame({"part": range(design.parts + 1)})
        model = wearout.fit(table, by="part")
        b10 = model.predict_frame(scenarios, outputs=["quantiles"], quantiles=[0.1], confidence=0.9)
        found.append(np.log(b10[["quantile_0.1", "quantile_0.1_lower", "quantile_0.1_upper"]].to_numpy(float)))
        truths.append(log_scale + LOG_TENTH / shape)
        exact.append(exact_posterior_means(design, table))
        failures += table.groupby("part").event.sum().tolist()

    estimate, lower, upper = np.moveaxis(found, 2, 0)  # each [samples, parts and the unseen one]
    truth = np.array(truths)
    error, least_error = (np.sqrt(np.mean((each - truth[:, :-1]) ** 2)) for each in (estimate[:, :-1], np.array(exact)))
    ratio = f"{error / least_error:.2f}" if design.log_scale_sd > 0.01 else ""
    too_high, too_low = 100 * (lower > truth), 100 * (upper < truth)
    seen = f"{too_high[:, :-1].mean():.1f} / {too_low[:, :-1].mean():.1f}"
    unseen = f"{too_high[:, -1].mean():.1f} / {too_low[:, -1].mean():.1f}" if design.samples >= 100 else ""
    return f"| {design.name} | {np.median(failures):.0f} | {error:.3f} | {ratio} | {seen} | {unseen} |"


def forecast_study(design: Design) -> str:
    """For 30 new units of each part, up to half the longest age watched. Each forecast meets 1,000 futures."""
    random = np.random.default_rng(2)
    horizon = min(design.watched, 1) / 2
    fleet = pd.DataFrame({"part": range(design.parts), "count": 30})
    held, sufficed = [], []
    for _ in range(design.samples):
        table, log_scale, shape = catalogue(design, random)
        if table.event.sum() < 2:
            continue
        forecast = wearout.fit(table, by="part").forecast(fleet, horizons=[horizon], confidence=0.9)
        risk = -np.expm1(-((horizon / np.exp(log_scale)) ** shape))[:-1]
        futures = random.binomial(30, risk, (1000, design.parts))
        totals = futures.sum(axis=1)
        held.append(np.mean((forecast.failures.lower[0] <= totals) & (totals <= forecast.failures.upper[0])))
        sufficed.append(np.mean(futures <= [level.spares[0] for level in forecast.levels]))
    return f"| {design.name} | {len(held)} | {np.mean(held):.1%} | {np.mean(sufficed):.1%} |"


def has_fit(model: wearout.Model, part: object) -> bool:
    try:
        model.predict({"part": part}, bounds="none")
    except wearout.Refusal:
        return False
    return True


def held_out_log_likelihoods(table: pd.DataFrame) -> dict[str, float]:
    """Of half the units, under models of the other half. Only parts that can be fitted alone count."""
    is_held_out = np.random.default_rng(0).random(len(table)) < 0.5
    seen, held_out = table[~is_held_out], table[is_held_out]
    separate = wearout.fit(seen, by="part", pooling="none")
    held_out = held_out[held_out.part.isin([part for part in seen.part.unique() if has_fit(separate, part)])]
    models = {
        "partial pooling": wearout.fit(seen, by="part"),
        "separate fits": separate,
        "one fit for all": wearout.fit(seen.drop(columns="part")),
    }
    return {name: model.evaluate(held_out).log_likelihood for name, model in models.items()}


def main() -> None:
    print("| Catalogue | Median failures | Error in ln B10 | Over the exact posterior's | Misses | Of an unseen part |")
    print("|---|--:|--:|--:|--:|--:|")
    for design in DESIGNS:
        print(study(design), flush=True)
    print("\n| Catalogue | Samples | The total's 90% interval held | A part's 95% spares sufficed |\n|---|--:|--:|--:|")
    for design in FORECAST_DESIGNS:
        print(forecast_study(design), flush=True)
    table, _, _ = catalogue(Design("", 60, 1000, 0.25, 0.6, 0.25, 1), np.random.default_rng(0))
    print(f"\nHeld-out log-likelihood, of 60 parts and {len(table):,} units, {table.event.mean():.0%} failed:")
    for name, value in held_out_log_likelihoods(table).items():
        print(f"- {name}: {value:,.1f}")


if __name__ == "__main__":
    main()
