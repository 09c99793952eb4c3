"""A system's size, counted through the systems inside it, so that nesting cannot get round a limit."""

from dataclasses import dataclass

from wearout.core.errors import Refusal
from wearout.models.systems.structure.decision_diagram import MOST_STEPS

MOST_PARTS = 100_000
MOST_MODELS = 2000  # counted in each system; not those from known parameters, which are evaluated together
MOST_PARAMETERS = 8000  # that are uncertain, in all its fits
MOST_LEVELS = 100  # of gates and systems inside one another
MOST_SYSTEMS = 16  # inside one another
MOST_STANDBYS = 4  # inside one another
MOST_CONVOLUTIONS = 1000


@dataclass
class Extent:
    parts: int = 0
    models: int = 0
    parameters: int = 0
    steps: int = 0  # taken to build its diagrams
    convolutions: int = 0
    levels: int = 0
    systems: int = 0
    standbys: int = 0

    def check(self) -> None:
        for count, most, what in (
            (self.parts, MOST_PARTS, "parts"),
            (self.models, MOST_MODELS, "different fitted or environment-adjusted models"),
            (self.parameters, MOST_PARAMETERS, "uncertain parameters"),
            (self.steps, MOST_STEPS, "steps in the building of its decision diagrams"),
            (self.convolutions, MOST_CONVOLUTIONS, "convolutions for its standbys"),
            (self.levels, MOST_LEVELS, "levels of gates"),
            (self.systems, MOST_SYSTEMS, "levels of systems"),
            (self.standbys, MOST_STANDBYS, "levels of standbys"),
        ):
            if count > most:
                raise Refusal("too_large", f"With the systems inside it, a system may have {most:,} {what}.")
