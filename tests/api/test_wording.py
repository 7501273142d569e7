"""A message names a keyword to Python, and a flag to a command."""

import ast
import pickle
import re

import pytest

import imlib
from imlib.callers import in_python
from tests import needs


@pytest.mark.parametrize(
    ("inside", "said"),
    [
        ("add --correct", "add correct=True"),
        ("--runs does not apply with --no-forecast", "`runs` does not apply with forecast=False"),
        ("--overspend-risk 1% or --policy cd", "overspend_risk=0.01 or policy='cd'"),
        ("--where 'a b=c'  or  --ignore note", "where=['a b=c']  or  ignore=['note']"),
        ("give --column user=order.", "give columns={'user': 'order'}."),
        ("`imlib next --as-of 2026-03-09`", "`Campaign.advance(as_of='2026-03-09')`"),
        ("a/--runs.csv: user '--correct' is odd", "a/--runs.csv: user '--correct' is odd"),
        ("the shop's --missing '--x'", "the shop's missing='--x'"),
    ],
)
def test_flags_become_keywords_and_users_text_stays(inside, said):
    assert in_python(inside) == said


def test_no_message_of_the_library_shows_python_a_flag():
    left = []
    for file in (needs.ROOT / "imlib").rglob("*.py"):
        nodes = [] if file.parent.name == "cli" else ast.walk(ast.parse(file.read_text("utf-8")))
        texts = (n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str))
        left += [text for text in texts if re.search(r"(^|\s)--[a-z]", in_python(text))]
    assert left == []


def test_one_mistake_in_both_callers_terms(graph_of, write, command):
    edges, contacts = write("source,target\na,b\nb,a\n"), write("user\na\nz\n")
    with pytest.raises(imlib.InputError, match="; skip_unknown=True drops") as of_python:
        imlib.plan(edges, contacts, 1)
    with pytest.raises(imlib.InputError, match="; --skip-unknown drops") as of_a_command:
        command("plan", edges, "--accessible", contacts, "--budget=1")
    assert str(pickle.loads(pickle.dumps(of_a_command.value))) == str(of_python.value)


def test_a_note_names_the_keyword():
    terms = {"price": 60, "default_curve": "linear", "organic": 0}
    campaign = imlib.Campaign(imlib.Problem(None, ["a", "b"], 500, **terms))
    campaign.next_offers()
    assert any("Say with `as_of`" in note for note in campaign.advance(close=1).notes)
