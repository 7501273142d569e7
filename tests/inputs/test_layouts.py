"""Graphs that are no plain edge list: each is read rightly, noted or refused."""

import contextlib
import json
import unicodedata

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import imlib
from imlib.messages import worded
from tests.inputs.test_edge_lists import arcs_of
from tests.inputs.test_formats import arcs_of as chances_of
from tests.inputs.test_formats import workbook

pytestmark = pytest.mark.usefixtures("flags_in_messages")

RING = ["1>2", "2>3", "3>1"]
BOTH_WAYS = ["1>2", "1>3", "2>1", "2>3", "3>1", "3>2"]
FAN = ["a>b", "a>c", "b>c"]


def read(source, **options):
    """The arcs, the number of users, and the notes on the reading."""
    graph = imlib.read_graph(source, **{"alpha": 0.5} | options)
    notes = [worded(note) for note in graph.facts.doubts if "beyond one step" not in note]
    return [">".join(arc) for arc in arcs_of(graph)], graph.num_nodes, " ".join(notes)


CLEAR = {
    "bare matrix": ("0 1 0\n0 0 1\n1 0 0\n", RING, 3),
    "matrix from savetxt": ("0.0,1.0,0.0\n0.0,0.0,1.0\n1.0,0.0,0.0\n", RING, 3),
    "weighted matrix": ("0,2.5,0,0\n0,0,7,0\n3,0,0,0\n0,0,0,0\n", RING, 4),
    "named matrix": (",a,b,c\na,0,1,1\nb,0,0,1\nc,0,0,0\n", FAN, 3),
    "rows in another order": ("who;a;b;c\nc;0;0;0\na;0;1;1\nb;0;0;1\n", FAN, 3),
    "empty for zero": (",a,b,c\na,,1,1\nb,,,1\nc,,,\n", FAN, 3),
    "matrix from R": ('"a" "b" "c"\n"a" 0 1 1\n"b" 0 0 1\n"c" 0 0 0\n', FAN, 3),
    "names above only": ("a,b,c\n0,1,1\n0,0,1\n0,0,0\n", FAN, 3),
    "numbers as names": (",1,2,3\n1,0,1,0\n2,0,0,1\n3,1,0,0\n", RING, 3),
    "survey": ("id,age,friend1,friend2,friend3\na,9,b,c,\nb,8,c,,\nc,9,,,\nd,7,,,\n", FAN, 4),
    "sign-ups": ("id,email,referrer_id\n1,a@x,3\n2,b@x,1\n3,c@x,2\n4,d@x,\n", RING, 4),
    "by email": ("user_id,email,referred_by\n1,a@,\n2,b@,a@\n", ["a@>b@"], 2),
    "newest first": ("email,id,referrer_id\na@x,2,1\n", ["1>2"], 2),
    "ego and alter": ("alter,ego\nb,a\nc,a\nc,b\n", FAN, 3),
    "Neo4j": (":END_ID(U),:TYPE,:START_ID(U)\nb,K,a\nc,K,a\nc,K,b\n", FAN, 3),
    "ties of 0": ("source,target,weight\na,b,2\na,c,1\nb,c,1\nc,a,0\nd,a,0.0\n", FAN, 4),
    "attributes": ("a b {'w': 1, 'x': 'p q'}\na c {}\nb c {'w': 2}\n", FAN, 3),
    "attributes with commas": ("a,b,{'w': 1, 'x': 2}\na,c,{'w': 1}\nb,c,{}\n", FAN, 3),
    "Type in German": (
        "Source,Target,Type\na,b,Ungerichtet\nb,c,Gerichtet\n",
        ["a>b", "b>a", "b>c"],
        3,
    ),
    "Type in Russian": ("Source,Target,Type\na,b,Неориентированное\n", ["a>b", "b>a"], 2),
    "a sheet of vertices": (
        workbook(
            Vertices=[["Vertex", "Followed", "Follower"], ["a", 1, 2]],
            Edges=[["Vertex 1", "Vertex 2"], *(arc.split(">") for arc in FAN)],
        ),
        FAN,
        3,
    ),
}


@pytest.mark.parametrize("case", CLEAR)
def test_clear_evidence_needs_no_flag(write, case):
    content, arcs, users = CLEAR[case]
    assert read(write(content)) == (arcs, users, "")


UNCLEAR = {
    "counts": ("3 3\n1 2\n2 3\n3 1\n", {"format": "counted"}, RING),
    "counts of both ways": (
        "3 6\n1 2\n2 3\n3 1\n",
        {"format": "counted", "undirected": True},
        BOTH_WAYS,
    ),
    "count of users": ("3\n1 2\n2 3\n3 1\n", {"format": "counted"}, RING),
    "small matrix": ("0 2 0\n0 0 5\n3 0 0\n", {"format": "matrix"}, RING),
    "ragged lists": ("a b c\nb c\nc\n", {"format": "adjacency"}, FAN),
    "padded lists": ("a,b,c\nb,c,\n", {"format": "adjacency"}, FAN),
    "lists with colons": ("a: b, c\nb: c\nc:\n", {"format": "adjacency"}, FAN),
    "lists in a cell": ("user\tfriends\na\tb,c\nb\tc\nc\t\n", {"format": "adjacency"}, FAN),
    "two nominations": (
        "id,friend1,friend2\n1,2,3\n2,3,1\n3,1,2\n",
        {"format": "adjacency"},
        BOTH_WAYS,
    ),
    "referrer 0": ("id,referrer_id\n1,0\n2,1\n", {"missing": "0"}, ["1>2"]),
    "NA at either end": ("src,dst\na,b\nNA,a\nNA,c\n", {"missing": "NA"}, ["a>b"]),
    "a hub": (
        "a b\n" + "".join(f"u{i} zzz\n" for i in range(30)) + "b u1\n",
        {"missing": "zzz"},
        ["a>b", "b>u1"],
    ),
    "unknown header": ("me,pal\na,b\na,c\nb,c\n", {"header": True}, FAN),
    "header of users": (
        "from,to\n" + "x1,x2\n" * 300 + "to,x1\nx2,from\n",
        {"header": False},
        ["from>to", "to>x1", "x1>x2", "x2>from"],
    ),
    "Cyrillic": (
        "source,target\nЮля,Илья\n".encode("cp1251"),
        {"encoding": "cp1251"},
        ["Юля>Илья"],
    ),
    "Japanese": (
        "source,target\n東京,大阪\n".encode("cp932"),
        {"encoding": "cp932"},
        ["東京>大阪"],
    ),
    "codes": ("user_id,code,referred_by\n1,a,\n2,b,a\n", {"target_column": "code"}, ["a>b"]),
    "relations": (
        "a pp b\na pp c\nb pp c\n",
        {"source_column": "1", "target_column": "3", "header": False},
        FAN,
    ),
    "unnamed ties": ("a b 1\na c 1\nb c 1\nc a 0\n", {"probabilities": "weight"}, FAN),
    "unknown Type": ("Source,Target,Type\na,b,Yönsüz\n", {"undirected": True}, ["a>b", "b>a"]),
}


@pytest.mark.parametrize("case", UNCLEAR)
def test_a_doubt_names_the_flag_that_settles_it(write, case):
    content, options, arcs = UNCLEAR[case]
    try:
        said = read(write(content))[2]
    except imlib.InputError as refusal:
        said = str(refusal)
    assert f"--{next(iter(options))}".replace("_", "-") in said
    assert read(write(content), **options)[::2] == (arcs, "")


def test_counts_above_probabilities_are_no_arc(write):
    rows = "".join(f"{i} {j} 0.25\n" for i in range(60) for j in range(i) if i - j < 30)
    graph = imlib.read_graph(write(f"60 1305\n{rows}"), probabilities="given")
    assert (graph.num_nodes, graph.num_arcs, graph.facts.doubts) == (60, 1305, ())
    with pytest.raises(imlib.InputError, match="cut off"):
        imlib.read_graph(write(f"60 1306\n{rows}"), format="counted")


def test_the_values_of_a_matrix_and_of_attributes_may_be_used(write):
    wanted = {("a", "c"): 0.25, ("b", "c"): 0.75}
    network = nx.DiGraph([("a", "c", {"n": 1, "weight": np.float64(1)}), ("b", "c", {"weight": 3})])
    for text in (
        ";a;b;c\na;0;0;0,5\nb;0;0;1,5\nc;0;0;0\n",
        "\n".join(nx.generate_edgelist(network)),
    ):
        assert chances_of(imlib.read_graph(write(text), probabilities="weight")) == wanted


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("0 1 2 3 4\n1 2 3 4 0\n", {}, "two rows"),
        ("c made up\np edge 3 2\ne 1 2\ne 2 3\n", {}, "expected the columns source, target"),
        *(
            (content, {}, "export it as CSV")
            for content in (
                "4 4\n2 3\n1 3\n1 2 4\n3\n",
                "DL n=3\nformat = edgelist1\ndata:\n1 2\n",
                "nodedef>name VARCHAR,label VARCHAR\na,A\n",
                "% by hand\n*Vertices 2\n1 a\n",
                "// by hand\ndigraph\n{\na -> b\n}\n",
                "1 Ann\n2 Bo\n#\n1 2\n",
                "# a\nb 1\nc 2\n# b\nc 1\n",
                "% bip unweighted\n1 1\n1 2\n2 2\n",
                '{"source": 1, "target": 2}\n{"source": 2, "target": 3}\n',
                "<!doctype html>\n<p>not found</p>\n",
                "INSERT INTO e VALUES (1,2);\nINSERT INTO e VALUES (2,3);\n",
                b"\x93NUMPY\x01\x00",
            )
        ),
        ("<a:1> <a:knows> <a:2> .\n<a:2> <a:knows> <a:3> .\n", {}, "relations"),
        ("# Undirected graph: ring\n1 2\n2 3\n3 1\n", {}, "--undirected, or --directed"),
        ("# Nodes: 900 Edges: 2000\n1 2\n2 3\n", {}, "announces 2,000 edges"),
        (
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="directed">'
            '<edge source="a" target="b" directed="false"/></graph></graphml>',
            {},
            "both directed and undirected",
        ),
        ("0 1 0 1\n1 0 1 1\n", {"format": "matrix"}, "square"),
        (",a,b\na,0,1\nc,1,0\n", {"format": "matrix"}, "line 3: 'c' has a row but no column"),
        ("0,x,0\n0,0,1\n1,0,0\n", {"format": "matrix", "header": False}, "line 1: .* no number"),
        ("a b\n", {"format": "counted"}, "line 1: .* numbers of users and arcs"),
        ("a b\n", {"format": "adjacency", "probabilities": "weight"}, "does not apply"),
        (b"a b\nc \xff\n", {"encoding": "utf-8"}, "line 2: this is not utf-8"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value[:40] else "",
)
def test_what_cannot_be_read_is_refused_by_name(write, content, options, message):
    with pytest.raises(imlib.InputError, match=f"net\\.txt.*({message})"):
        imlib.read_graph(write(content, "net.txt"), **options)


@pytest.mark.parametrize(
    "parts",
    [
        {"header.csv": "pal,me\n", "part-0": "a,b\na,c\n", "part-1": "b,c\n"},
        {"z_header.csv": "target,source\n", "part-0": "b,a\nc,a\nc,b\n"},
        {"xaa": "target,source\nb,a\n", "xab": "c,a\n", "xac": "source,target\nb,c\n"},
    ],
)
def test_a_header_in_one_part_serves_the_others(write, tmp_path, parts):
    for name, content in parts.items():
        write(content, name)
    assert read(tmp_path) == (FAN, 3, "")


def test_arrays_and_frames_follow_the_same_rules():
    pairs = np.array([[1, 2], [2, 3], [3, 1], [1, 2]])
    for source in (pairs, pairs.T, pairs.astype(float), pairs.astype(str)):
        assert read(source) == (RING, 3, "")
    grid = np.array([[0, 1, 1], [0, 0, 1], [0, 0, 0]])
    assert read(grid)[0] == ["0>1", "0>2", "1>2"]
    assert read(pd.DataFrame(grid, [*"abc"], [*"abc"]), format="matrix")[0] == FAN
    survey = pd.DataFrame({"id": [1, 2, 3], "first": [2, 3, 1], "second": [None, None, 1]})
    assert read(survey, format="adjacency")[0] == RING
    signups = pd.DataFrame({"id": [1, 2], "email": ["a@x", "b@x"], "referrer_id": [0, 1]})
    with pytest.raises(imlib.InputError, match="--missing '0'"):
        read(signups)
    assert read(signups, missing="")[0] == ["0>1", "1>2"]
    assert read(signups, missing=0) == (["1>2"], 2, "")


def test_one_name_composed_in_two_ways_is_named(write):
    apart = unicodedata.normalize("NFD", "José")
    with pytest.raises(imlib.InputError, match="'José'"):
        read(write(f"source,target\nJosé,a\na,{apart}\n"))
    assert not read(write(f"source,target\nb,a\na,{apart}\n"))[2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_the_documented_encodings_need_no_flag_however_late_the_accent(write, encoding):
    text = "source,target\n" + "a,b\n" * 30_000 + "b,Zoë €\n"
    arcs, _, notes = read(write(text.encode(encoding)))
    assert (arcs, "--encoding" in notes) == (["a>b", "b>Zoë €"], encoding == "cp1252")


def test_the_shared_shapes(shared, command):
    folder = shared / "cases" / "shapes"

    def check(case, *more):
        with contextlib.chdir(folder):
            return command("check", case["file"], *case.get("flags", ()), *more)

    def is_right(case, found):
        found = found | {"accessible": found.get("accessible", {}).get("users")}
        return all(
            found[key] == case[key] for key in ("nodes", "arcs", "accessible") if key in case
        )

    for case in json.loads((folder / "expected.json").read_text()):
        try:
            found, said = check(case), ""
        except imlib.InputError as refusal:
            found, said = None, str(refusal)
        assert (found and "nodes" in case and is_right(case, found)) or case["says"] in said, case
        assert "settled_by" not in case or is_right(case, check(case, *case["settled_by"])), case


def test_the_shared_edge_lists_get_no_note_on_their_layout(shared):
    files = [shared / "graphs" / "wiki-Vote.txt.gz", *(shared / "graphs" / "formats").iterdir()]
    for file in (file for file in files if file.suffix != ".md"):
        assert imlib.read_graph(file).facts.doubts == (), file


@pytest.mark.parametrize(
    ("parts", "flag"),
    [
        (["0,1\n{}"], "--header"),
        (["mentor,mentee\n{}", "mentee,mentor\nann,zed\n"], "--header"),
        (["user,friend\n{}di,bo;cy\n"], "--format adjacency"),
        (["id,friend1,friend2,friend3\n1,2,3,-99\n2,3,1,4\n3,1,4,2\n4,1,2,-99\n"], "--missing"),
    ],
)
def test_what_may_be_no_user_is_refused(write, tmp_path, parts, flag):
    for part in parts:
        write(part.format("ann,bo\nbo,cy\ncy,ann\nann,cy\nbo,di\ndi,ann\n"))
    with pytest.raises(imlib.InputError, match=flag):
        imlib.check(tmp_path)


def test_a_stated_direction_answers_a_comment(write, command):
    ring = write("# Undirected graph: ring\n1 2\n2 3\n3 1\n")
    assert [command("check", ring, flag)["arcs"] for flag in ("--directed", "--undirected")] == [
        3,
        6,
    ]
    assert imlib.read_graph(ring, undirected=False).num_arcs == 3


def test_a_star_is_a_graph_unless_its_centre_is_spelled_as_nobody(graph_of):
    assert graph_of((0, leaf) for leaf in range(1, 30)).num_arcs == 29
    assert graph_of((leaf, 77) for leaf in range(1, 30)).num_arcs == 29
    with pytest.raises(imlib.InputError, match="--missing '99'"):
        graph_of((leaf, 99) for leaf in range(1, 30))


def test_two_encodings_in_one_file_are_refused(write):
    with pytest.raises(imlib.InputError, match=r"only part of it is UTF-8.*--encoding"):
        imlib.read_graph(write("from,to\nJosé,a\n".encode() + "a,José\n".encode("cp1252")))


@pytest.mark.parametrize(
    ("content", "users"),
    [
        (
            "a,p1,p2,p3\n"
            + "".join(f"{i},{(i + 1) % 12},{(i + 2) % 12},{(i + 5) % 12}\n" for i in range(12)),
            12,
        ),
        ("source,target\nann,bo\nbo,cy\ncy,ann\ndi,ann\nbo,ann lee\ncy,di\n", 5),
        ("id,country_code,referrer_id\n1,44,44\n2,44,8\n3,49,9\n4,49,9\n", 7),
        ("1 2 3 4 5\n6 7 8 9 10\n", 4),
        ("source target list\nsource,target\na,b\nb,c\n", 3),
    ],
)
def test_a_layout_goes_by_most_rows_and_not_by_one_likeness(write, content, users):
    assert read(write(content))[1] == users


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("who,q1,q2,q3\n1,2,2,3\n2,3,1,1\n3,1,1,2\n4,2,3,1\n", "expected the columns"),
        ("".join(f"Ann L{i},Bo M{i % 7}\n" for i in range(30)) + "Cy N O\n", "line 31"),
    ],
)
def test_ratings_and_a_bad_row_are_refused_and_not_read_in_another_way(write, content, message):
    with pytest.raises(imlib.InputError, match=message):
        read(write(content))
