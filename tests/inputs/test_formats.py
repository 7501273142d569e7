"""Formats other than delimited text, objects in memory, and the rules for probabilities."""

import gzip
import io
import tarfile
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import imlib
from imlib.graph.derived import neighbour_lists, probabilities_of
from imlib.inputs.tables import read_points
from tests.tables import opened, read_table

pytestmark = pytest.mark.usefixtures("flags_in_messages")

MATRIX = "%%MatrixMarket matrix coordinate real general\n% note\n4 4 2\n1 2 0.5\n2 3 0.25\n"
GML = """graph [ directed 1 node [ id 7 label "1" ] node [ id 8 label "2" ] node [ id 9 label "3" ]
node [ id 0 label "4" ] edge [ source 7 target 8 probability 0.5 ]
edge [ source 8 target 9 probability 0.25 ] edge [ source 8 target 9 probability 0.25 ] ]"""
NETWORK = nx.DiGraph([(1, 2, {"probability": 0.5}), (2, 3, {"probability": 0.25})])
NETWORK.add_node(4)
GRAPHML = "\n".join(nx.generate_graphml(NETWORK))
COLUMNS = {"Target": ["2", "3"], "Source": [1, 2], "p": [0.5, 0.25], "note": [[1], [2]]}
EXPECTED = {("1", "2"): 0.5, ("2", "3"): 0.25}


def arcs_of(graph, direction="forward"):
    arcs, ids = graph.shards.whole(direction), graph.ids_of(np.arange(graph.num_nodes))
    lists, chances = neighbour_lists(arcs), probabilities_of(arcs, graph.num_nodes)
    ends = (lists.owners(), lists.values)[:: 1 if direction == "forward" else -1]
    return {(ids[s], ids[t]): round(p, 6) for s, t, p in zip(*ends, chances, strict=True)}


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def konect(content):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:bz2") as files:
        for name, data in (("net/README.net", b"About"), ("net/out.net", content)):
            member = tarfile.TarInfo(name)
            member.size = len(data)
            files.addfile(member, io.BytesIO(data))
    return archive.getvalue()


SHEET = [
    ["Follows, May"],
    [],
    [None, "source", "target", "p"],
    [None, 1, "2", 0.5],
    [None, 2.0, 3, "25%"],
]
FILES = {
    "mtx": (MATRIX, 4),
    "mtx with one mark, gzip and CRLF": (
        gzip.compress(MATRIX[1:].replace("\n", "\r\n").encode()),
        4,
    ),
    "gml": (GML, 4),
    "graphml": (GRAPHML, 4),
    "graphml in UTF-16": (f'<?xml version="1.0" encoding="UTF-16"?>{GRAPHML}'.encode("utf-16"), 4),
    "konect": (konect(b"% asym posweighted\n1 2 .5 1999\n2 3 .25 2001\n"), 3),
    "xlsx": (workbook(About=[["Exported in May"]], Data=SHEET), 3),
}


@pytest.mark.parametrize("form", FILES)
def test_every_format_gives_the_same_arcs_and_keeps_lone_users(write, form):
    content, users = FILES[form]
    graph = imlib.read_graph(write(content), probabilities="given")
    assert (arcs_of(graph), graph.num_nodes) == (EXPECTED, users)


@pytest.mark.parametrize(
    "source",
    [
        NETWORK,
        sparse.csr_matrix(([0.5, 0.25, 0], ([1, 2, 0], [2, 3, 1])), shape=(4, 4)),
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS | {"Target": [2, "3"]}).set_index("Source"),
        pl.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS).with_columns(pl.col("Target").cast(pl.Categorical)),
        pa.table(COLUMNS),
    ],
    ids=lambda source: type(source).__module__.partition(".")[0],
)
def test_objects_in_memory(source, tmp_path):
    assert arcs_of(imlib.read_graph(source, probabilities="given")) == EXPECTED
    assert arcs_of(imlib.prepare(source, tmp_path, probabilities="given")) == EXPECTED


def test_an_undirected_network_runs_both_ways():
    assert arcs_of(imlib.read_graph(nx.path_graph(2))) == {("0", "1"): 1, ("1", "0"): 1}


def test_tables_of_users_may_be_frames_series_and_paths(graph_of, write):
    graph = graph_of([(1, 2), (2, 3)])
    frame = pd.DataFrame({"Segment": ["linear", None], "User ID": [1, 2]})
    for accessible, curves in [
        (frame, frame),
        (frame["User ID"], frame.set_index("User ID")["Segment"].dropna()),
        (pa.array([1, 2]), pl.from_dict({"user": ["1"], "curve": ["linear"]})),
        (write("1\n2\n"), write("user,curve\n1,linear\n2,\n")),
    ]:
        problem = imlib.Problem(graph, accessible, 1, curves=curves)
        assert [problem.chance(user, 0.5) for user in problem.accessible] == [0.5, 0.75]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MATRIX.replace("4 4 2", "4 4 3"), "not valid Matrix Market"),
        (MATRIX.replace("2 3 0.25", "2 5 0.25"), "line 5: this is not valid Matrix Market"),
        (MATRIX.replace("4 4", "4 5"), "4 by 5"),
        (MATRIX.replace("4 4 2", "2000000000 2000000000 2"), "have no arc"),
        (MATRIX.replace("4 4 2", "4 4 99999999999"), "too short"),
        (GML[:-3], "not valid GML"),
        (GML.replace("0.5", "1.5"), "edge 1: the probability '1.5'"),
        (GRAPHML[:-5], r"line \d+: this is not valid GraphML"),
        (workbook(A=SHEET, B=SHEET), r"name one, as in .*#A"),
        (workbook(A=[["source", "target"], [1, 2], [2**60, 3]]), "line 3: .* has rounded"),
        (workbook(A=SHEET)[:-30], "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old or a locked workbook"),
    ],
    ids=lambda value: value if len(value) < 45 and isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(write, content, message):
    with pytest.raises(imlib.InputError, match=f"^.*net\\.xlsx.*{message}"):
        imlib.read_graph(write(content, "net.xlsx"))


def test_a_sheet_is_chosen_by_its_name_or_its_columns(write):
    book = write(workbook(A=SHEET, B=[["user"], [7]], C=[["user", "value"], [8, 2.5]]), "b.xlsx")
    assert read_table("accessible", f"{book}#C").users == ["8"]
    assert read_table("values", book).values == [2.5]
    with pytest.raises(imlib.InputError, match="no sheet 'D'"):
        read_table("values", f"{book}#D")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (nx.DiGraph([(1, "1")]), "are both '1'"),
        (nx.grid_2d_graph(2, 2), "text or an integer"),
        (pd.DataFrame({"source": [1, None], "target": [2, 3]}), "row 2: the source is empty"),
        (pd.DataFrame({"source": ["a", 2.0**70], "target": [2, 3]}), "row 2: .* rounded"),
    ],
)
def test_ids_in_memory_that_may_be_wrong_are_refused(source, message):
    with pytest.raises(imlib.InputError, match=message):
        imlib.read_graph(source)


@pytest.mark.parametrize("direction", ["forward", "reverse"])
def test_rules_for_probabilities(write, direction):
    path = write("source,target,likes\na,c,1\nb,c,2\nb,c,1\nc,d,0\na,b,1e-3\n")

    def chances(**options):
        return arcs_of(imlib.read_graph(path, **options), direction)

    weighted = {("a", "c"): 0.2, ("b", "c"): 0.6, ("a", "b"): 0.8}
    assert chances(weight_column="likes", alpha=0.8) == weighted
    listed = [*weighted, ("c", "d")]
    assert chances(probabilities=0.07) == dict.fromkeys(listed, 0.07)
    assert chances(alpha=0.8) == dict.fromkeys(listed, 0.8) | {("a", "c"): 0.4, ("b", "c"): 0.4}


def test_trivalency_deals_three_values_evenly(town):
    graph = imlib.read_graph(town / "edges.csv", probabilities="trivalency")
    values, counts = np.unique(list(arcs_of(graph).values()), return_counts=True)
    assert values.tolist() == [0.001, 0.01, 0.1]
    assert counts == pytest.approx([4000] * 3, abs=200)
    assert arcs_of(graph, "reverse") == arcs_of(graph)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probabilities": "weight"}, "--weight-column"),
        ({"probabilities": "often"}, "a number or one of"),
        ({"probabilities": 0.1, "alpha": 0.5}, "--alpha does not apply"),
        ({"probabilities": 0.1, "weight_column": "w"}, "applies only to"),
    ],
)
def test_rules_that_do_not_fit_are_refused(write, options, message):
    with pytest.raises(imlib.InputError, match=message):
        imlib.read_graph(write("source,target,v,w\na,b,1,1\n"), **options)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,234.50", "$7"], [1234.5, 7]),
        (["1.234,50 €", "1.000", "0,125"], [1234.5, 1000, 0.125]),
        (["1\u00a0234,5", "1,234"], [1234.5, 1.234]),
        (["CHF 1'234.50"], [1234.5]),
        (["1,234", "7"], "line 2: the value '1,234' can be read in two ways"),
        (["1.234 €", "7 €"], "line 2: .* can be read in two ways"),
        (["1,5", "2.5"], "line 2: .* two ways"),
        (["-3"], "is not from 0 to"),
        (["n/a"], "is not a number"),
    ],
)
def test_money_as_people_write_it(write, cells, values):
    path = write("user;value\n" + "".join(f"u{i};{cell}\n" for i, cell in enumerate(cells)))
    if isinstance(values, str):
        with pytest.raises(imlib.InputError, match=values):
            read_table("values", path)
    else:
        assert read_table("values", path).values == values


def test_a_graph_that_the_model_does_not_fit_is_pointed_out(graph_of):
    tree = [(child // 2, child) for child in range(2, 30)]
    assert "referral tree" in graph_of(tree).facts.doubts[0]
    assert graph_of(tree, alpha=0.2).facts.doubts == ()
    assert "beyond one step" in graph_of([(1, 3), (2, 3)]).facts.doubts[0]


@pytest.mark.parametrize("largest", [30, 10**9, 10**18 - 1, 10**18 + 9])
def test_whole_numbers_are_ordered_as_text(graph_of, largest):
    ids = [0, 1, 2, 10, 19, 100, largest, largest // 10]
    graph = graph_of(zip(ids, ids[1:] + ids[:1], strict=True))
    assert graph.ids_of(np.arange(graph.num_nodes)) == sorted({str(each) for each in ids})
    assert set(arcs_of(graph)) == {
        (str(a), str(b)) for a, b in zip(ids, ids[1:] + ids[:1], strict=True)
    }


@pytest.mark.parametrize("ids", ["12", "ab"])
@pytest.mark.parametrize(
    "header",
    [
        "follower_user_id,followed_user_id",
        "user_id,follows_id",
        "user_id,referred_by",
        "follower_name,followee_name",
        "Follower,Influencer",
        "user,following",
        "userId,referrerId",
        "followed_by,account",
    ],
)
def test_a_header_that_names_the_influenced_first(write, header, ids):
    assert set(arcs_of(imlib.read_graph(write(f"{header}\n{ids[0]},{ids[1]}\n")))) == {
        (*ids[::-1],)
    }


@pytest.mark.parametrize("nobody", ["", "NULL", None, float("nan")])
def test_a_user_without_a_referrer_is_kept(write, nobody):
    table = pd.DataFrame({"user_id": [1, 2, 3], "referrer_id": [nobody, 1, nobody]})
    for source in (table, write(table.fillna("").to_csv(index=False).replace("1.0", "1"))):
        graph = imlib.read_graph(source)
        assert (graph.num_nodes, set(arcs_of(graph))) == (3, {("1", "2")})


def test_a_missing_value_as_a_user_is_pointed_out(write):
    assert "'NULL' as a user" in imlib.read_graph(write("src,dst\nNULL,a\na,b\n")).facts.doubts[0]


def test_a_list_that_fits_two_sheets_is_not_guessed(write):
    book = workbook(Barred=[["user", "reason"], ["a", "asked"]], Buyers=[["user"], ["b"]])
    with pytest.raises(imlib.InputError, match="any of the sheets 'Barred', 'Buyers'"):
        read_table("accessible", write(book, "book.xlsx"))


def test_a_curve_below_a_merged_cell_is_not_the_default_one(write):
    with pytest.raises(imlib.InputError, match="line 3: the curve is empty"):
        read_points(opened("curve_points", write("curve,discount,chance\nvip,10%,20%\n,25%,40%\n")))


def test_a_strict_workbook_is_refused_by_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        space = "http://purl.oclc.org/ooxml/spreadsheetml/main"
        book.writestr("xl/workbook.xml", f'<workbook xmlns="{space}" conformance="strict"/>')
    with pytest.raises(imlib.InputError, match="Strict Open XML"):
        read_table("accessible", tmp_path / "book.xlsx")
