"""The graph of LiveJournal's size on Spark, from text to a default plan, against one machine."""

import tempfile
from pathlib import Path

from benchmarks import scale
from benchmarks.figures import Figure, whole_command
from benchmarks.spark import on_cluster


def measure():
    with tempfile.TemporaryDirectory() as name:
        here = scale.generated(Path(name))
        there = here / "spark"
        on_spark = on_cluster(2, "at_scale", here, there)
        for command, arguments in scale.steps(here, here).items():
            detail = f"embedded {whole_command(command, *arguments)[2]:.0f}"
            yield Figure(f"Full size on Spark: `{command}`, seconds", on_spark[command], detail)
        one, other = scale.result_in(here), scale.result_in(there)
    differing = sum(one[key] != other[key] for key in one)
    yield Figure("Full size on Spark: keys of the result that differ", differing, at_most=0)
