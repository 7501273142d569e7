"""A message names a keyword to Python, and a flag to a command."""

import ast
import inspect
import pickle
import re

import pytest

import imlib
from imlib.cli import main
from imlib.messages import flag_of, for_a_command, for_python, mention, mention_call
from tests import needs


@pytest.mark.parametrize(
    ("message", "to_a_command", "to_python"),
    [
        (mention("correct", True), "--correct", "correct=True"),
        (mention("forecast", False), "--no-forecast", "forecast=False"),
        (mention("as_of"), "--as-of", "`as_of`"),
        (mention("start", blank="DATE"), "--start DATE", "start=…"),
        (mention("where", "a b={c}"), "--where 'a b={c}'", "where=['a b={c}']"),
        (mention("columns", "user=order"), "--column user=order", "columns={'user': 'order'}"),
        (mention("missing", "--x\ufdd1"), "--missing '--x\ufdd1'", r"missing='--x\ufdd1'"),
        (mention("memory", of="Sampling"), "--memory", "`imlib.Sampling(memory=…)`"),
        (mention_call("next", as_of=None), "`imlib next --as-of`", "`Campaign.advance(as_of=…)`"),
    ],
)
def test_a_mention_is_worded_for_each_caller(message, to_a_command, to_python):
    assert (for_a_command(message), for_python(message)) == (to_a_command, to_python)


def test_a_files_name_stays_as_it_is(write):
    with pytest.raises(imlib.InputError, match=r"list --final\.csv"):
        imlib.Problem(None, write("user\n", "list --final.csv"), 1)


def nodes_of_the_library():
    """Outside the command line, and the text and pages that it shows."""
    for file in (needs.ROOT / "imlib").rglob("*.py"):
        if file.parent.name not in ("cli", "report") and file.name != "messages.py":
            yield from ast.walk(ast.parse(file.read_text("utf-8")))


def test_no_message_of_the_library_spells_a_flag():
    nodes = [*nodes_of_the_library()]
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
    assert [text for text in texts if re.search(r"(^|[\s(])--[a-z]|`imlib ", str(text))] == []


def test_every_option_that_is_mentioned_is_a_flag_and_a_keyword():
    def keywords(*calls):
        return {name for call in calls for name in inspect.signature(call).parameters}

    public = [getattr(imlib, name) for name in imlib.__all__]
    methods = [own for own in vars(imlib.Campaign).values() if inspect.isfunction(own)]
    usual = keywords(*filter(inspect.isfunction, public), *methods) | {"report"}  # only a command's
    commands = (main.imlib.get_command(None, name) for name in main.imlib.list_commands(None))
    flags = {flag for command in commands for each in command.params for flag in each.opts}
    calls = [
        node
        for node in nodes_of_the_library()
        if isinstance(node, ast.Call) and ast.unparse(node).startswith("mention('")
    ]
    assert len(calls) > 200
    for call in calls:
        name, of = (
            call.args[0].value,
            [each.value.value for each in call.keywords if each.arg == "of"],
        )
        assert name in (keywords(getattr(imlib, of[0])) if of else usual)
        assert flag_of(name) in flags or flag_of(f"no_{name}") in flags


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
