"""The examples of the docs and of the public calls' docstrings run as they stand."""

import contextlib
import doctest
import re

import pandas as pd
import pytest

import imlib
from tests import needs

DOCS = needs.ROOT / "docs"
# These compile every kernel or start Spark, and have tests of their own.
WITHOUT_AN_EXAMPLE = ("warm", "write_result")
CALLS = [n for n in imlib.__all__ if n.islower() and n not in WITHOUT_AN_EXAMPLE]


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path):
    with contextlib.chdir(tmp_path):
        yield


@pytest.mark.parametrize("name", [*CALLS, "Problem", "Campaign"])
def test_a_public_call_has_an_example_that_runs(name):
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner()
    names = {"imlib": imlib, "pd": pd}
    runner.run(parser.get_doctest(getattr(imlib, name).__doc__, names, name, None, None))
    assert (runner.failures, runner.tries > 0) == (0, True)


@pytest.mark.slow
def test_the_first_steps_in_python(write):
    """On a tree, where every arc is certain, so that a forecast is precise after few runs."""
    tree = "".join(f"{user // 2},{user}\n" for user in range(2, 200))
    (code,) = blocks("commands.md", "python")
    names = {}
    code = code.replace('"edges.txt.gz"', repr(str(write(f"source,target\n{tree}"))))
    everyone = "accepted=[offer.user for offer in offers]"
    exec(code.replace("accepted=[...], refused=[...], adopted=[...]", everyone), names)
    assert names["campaign"].done
    assert 0 < names["campaign"].spent <= 50


def test_seeds_and_a_policy_of_ones_own(town_graph, town_problem):
    names = {"imlib": imlib, "graph": town_graph, "problem": town_problem()}
    for page in ("seeds.md", "policies.md"):
        exec(blocks(page, "python")[0], names)
    assert len(names["seeds"].users) == 50
    assert imlib.forecast(names["problem"], names["half_price"], runs=3).spent > 0
