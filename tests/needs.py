"""What some tests need beyond Python. Without it they skip, and under CI they fail."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
TOOLS = ROOT / ".tools"


def lacking(what_to_install):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what_to_install)


def program(name, what_to_install):
    found = shutil.which(name, path=f"{TOOLS / 'bin'}{os.pathsep}{os.environ['PATH']}")
    return found or lacking(what_to_install)


def graphframes_jars():
    """The jars for the installed pyspark, as the value of spark.jars."""
    try:
        import pyspark
    except ImportError:
        lacking("install pyspark: pip install -e '.[dev]'")
    if not os.environ.get("JAVA_HOME"):
        program("java", "install Java 17 or later to run the Spark tests")
    jars = sorted((TOOLS / "jars").glob(f"graphframes-*spark{pyspark.__version__[0]}_*.jar"))
    return (
        ",".join(map(str, jars))
        if len(jars) == 2
        else lacking("fetch the GraphFrames jar: make jars")
    )
