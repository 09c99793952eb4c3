"""The guides' Python examples run, and a line such as `print(...)  # 1.86` prints what its comment shows."""

import re

import numpy as np
import pytest

from tests.test_docs import ROOT, blocks

GUIDES = ["cox", "damage", "environments", "evaluation", "maintenance", "modes", "populations", "repairable", "systems"]


@pytest.mark.slow
@pytest.mark.parametrize("guide", GUIDES)
def test_a_guide_prints_the_figures_that_it_shows(guide):
    code = "".join(code for _, code in blocks(ROOT / "docs" / f"{guide}.md", "python"))
    claims = re.findall(r"^print\((.*)\)  # (.*)", code, re.MULTILINE)
    assert claims
    seen = []

    exec(re.sub(r"^print\((.*)\)  # .*", r"seen.append([\1])", code, flags=re.MULTILINE), {"seen": seen})

    for (source, shown), values in zip(claims, seen, strict=True):
        for figure, value in zip(re.findall(r"[\w.-]+", shown), np.hstack(values), strict=True):
            if figure in ("True", "False"):
                assert str(bool(value)) == figure, source
            else:
                assert value == pytest.approx(float(figure), abs=0.5 * 10 ** -len(figure.partition(".")[2])), source
