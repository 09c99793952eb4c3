"""The parametric families of life distributions. A new one is a subclass of `Family` and a line in this table."""

from wearout.families.family import Family
from wearout.families.gamma import Gamma
from wearout.families.location_scale import Exponential, LogLogistic, Lognormal, Weibull

FAMILIES: dict[str, Family] = {
    "weibull": Weibull(),
    "exponential": Exponential(),
    "lognormal": Lognormal(),
    "loglogistic": LogLogistic(),
    "gamma": Gamma(),
}
