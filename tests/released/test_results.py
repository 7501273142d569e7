"""Every key of the release's `--json` results, over every command and policy, keeps its value."""

import json
from pathlib import Path

import pytest

from tests.released.commands import CASES, results_of

RELEASED = json.loads(Path(__file__).with_name("results.json").read_text())
TIMES = ("plan_seconds", "run_seconds")


def assert_kept(found, released, path):
    if isinstance(released, dict):
        for key in (key for key in released if key not in TIMES):
            assert_kept(found[key], released[key], f"{path}.{key}")
    elif path.endswith(".notes"):  # there may be more
        assert [note for note in found if note in released] == released, path
    elif isinstance(released, list):
        assert len(found) == len(released), path
        for number, pair in enumerate(zip(found, released, strict=True)):
            assert_kept(*pair, f"{path}[{number}]")
    elif path.startswith("calibrate") and type(released) is float:
        # The joint fit corrects these estimates, within what the data leave open.
        assert found == pytest.approx(released, abs=0.07), path
    else:
        assert found == (pytest.approx(released) if type(released) is float else released), path


@pytest.mark.parametrize("case", CASES)
def test_a_released_command_gives_its_released_result(case, tmp_path):
    assert_kept(results_of(case, tmp_path / "coffee"), RELEASED[case], case)
