import bz2
import gzip
import io
import json
import lzma
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import imlib
from imlib.inputs.blocks import text_blocks
from imlib.inputs.columns import edge_kind
from imlib.inputs.delimited import DelimitedFile
from imlib.storage.locations import locate

pytestmark = pytest.mark.usefixtures("flags_in_messages")


def arcs_of(graph):
    nodes = np.arange(graph.num_nodes)
    ids, friends = graph.ids_of(nodes), graph.friends_of(nodes)
    return [(ids[s], ids[t]) for s, t in zip(friends.owners(), friends.values, strict=True)]


def zipped(data):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        files.writestr("edges.csv", data)
    return archive.getvalue()


CLEAN = "source,target\n1,2\n2,3\n"
SAME_AS_CLEAN = {
    "snap": "# A graph, of sorts\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n",
    "spaces": "1 2\n2 3",
    "aligned": "  1   2 \n  2\t3\n",
    "networkx": "1 2 {}\n2 3 {}\n",
    "decimal comma in an unused column": "1 2 0,5\n2 3 0,5\n",
    "comments among rows": "% konect\n1 2\n# a b\n2 3\n",
    "comment below a header": "source target\n1 2\n# removed\n2 3\n",
    "row commented out": "source,target\n1,2\n# 3,4\n2,3\n",
    "comment header with other separators": "# target source\n2\t1\n3\t2\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": '"Source";"Target"\n"1";"2"\n;\n"2";"3"\n',
    "pipes": "src|dst\n1|2\n2|3\n",
    "padded": 'source , target\n 1 , 2\n2, "3"\n',
    "excel hint": "sep=;\nsource;target\n1;2\n2;3\n",
    "swapped": "when,TARGET_ID,Source ID\nx,2,1\ny,3,2\n",
    "swapped in a comment": "# target source\n2 1\n3 2\n",
    "followers": "follower,followee\n2,1\n3,2\n",
    "unknown header": "a,b\n1,2\n2,3\n",
    "index column": ",a,b\n0,1,2\n1,2,3\n",
    "title": "Referrals, March\n\n" + CLEAN,
    "repeated header": "source,target\n1,2\n\ufeffsource,target\n2,3\n",
    "trailing separators": "source,target,\n1,2,\n2,3,\n",
    "note over two lines": 'source,target,note\n1,2,"met\n4,5,here"\n2,3,5" disk\n',
    "repeats and loops": CLEAN + "1,2\n3,3\n",
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "gzip in two members": gzip.compress(b"1 2\n", mtime=0) + gzip.compress(b"2 3\n", mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_every_form_of_one_list_gives_the_same_arcs(write, form):
    assert arcs_of(imlib.read_graph(write(SAME_AS_CLEAN[form]))) == [("1", "2"), ("2", "3")]


@pytest.mark.parametrize(
    ("content", "arcs"),
    [
        ("source,target\n007,7\nNA,null\n", [("007", "7"), ("NA", "null")]),
        ("source,target\n#tea,c#\n", [("#tea", "c#")]),
        ("Port Alba\tRio Claro\n", [("Port Alba", "Rio Claro")]),
        ('source,target\n"a,b","say ""hi"""\n', [("a,b", 'say "hi"')]),
        ("user2,user1\nuser3,user4\n", [("user2", "user1"), ("user3", "user4")]),
        ("node3 node4\n\nnode1 node2\n", [("node1", "node2"), ("node3", "node4")]),
        ("ann,bo\nfrom,to\n", [("ann", "bo"), ("from", "to")]),
        ("source,target\nZoë,€\n".encode("cp1252"), [("Zoë", "€")]),
        ("source,target\n\U0001f600,a\n\uff21,a\n", [("\uff21", "a"), ("\U0001f600", "a")]),
        (
            "Source,Target,Type\na,b,Undirected\nb,c,Directed\n",
            [("a", "b"), ("b", "a"), ("b", "c")],
        ),
        ("% sym unweighted\n1 2\n", [("1", "2"), ("2", "1")]),
    ],
)
def test_ids_stay_as_written_in_utf8_order(write, content, arcs):
    assert arcs_of(imlib.read_graph(write(content))) == arcs


@pytest.mark.parametrize("spelling", ["0.07", '"0,07"', "7%", "7 %", "7e-2", " .07 "])
def test_a_probability_is_the_same_however_it_is_spelled(write, spelling):
    graph = imlib.read_graph(write(f"source,target,probability\na,b,{spelling}\n"))
    assert imlib.score(graph, {"a": 1}, runs=200_000).mean == pytest.approx(1.07, abs=0.003)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("source,target\na,b\nc\nd,e\n", "line 3: expected 2 cells, but found 1"),
        ("source,target\na,b\n\nc,d,e\n", "line 4: expected 2 cells, but found 3"),
        ("# c\n1 2\n3\n", "line 3: expected 2 cells"),
        ("1 2 9\n3 9\n1 3 9\n", "line 2: expected 3 cells"),
        ("source,target\na,b\n,c\n", "line 3: the source is empty"),
        ("source,target\na, \n", "line 2: the target is empty"),
        ('source,target\na,b\nc,"d\ne,f\n', "line 3: a quote is never closed"),
        ('source,target\na,b\nc,"d\n', "line 3: a quote is never closed"),
        ('source,target\nc,"d\ne,f"\n', "line 2: the target .* runs over several lines"),
        (
            "source,target,probability\na,b,0.2\nb,c,35\n",
            "line 3: the probability '35' is not from",
        ),
        ("source,target,probability\na,b,-0.1\n", "line 2: the probability '-0.1'"),
        ("source,target,probability\na,b,nan\n", "line 2: the probability 'nan'"),
        ("source,target,probability\na,b,high\n", "line 2: the probability 'high' is not a number"),
        ("source,target,probability\na,b,\n", "line 2: the probability is empty"),
        (
            "source,target,p\na,b,.2\nx,y,1\na,b,.9\n",
            "line 4: the arc 'a' → 'b' .* 0.9, but 0.2 in line 2",
        ),
        ("source,target\n1.23457E+17,5\n", "line 2: .* a spreadsheet has rounded"),
        ("source,target,source\na,b,c\n", "two columns are named 'source'"),
        ("day,a,b\n1,2,3\n", "--source-column"),
        ("source,target\n", "there are no arcs"),
        ("1 1\n", "only loops"),
        ("", "no rows"),
        ("user\n1\n", "line 1: expected 2 cells"),
        ("digraph g {\n a -> b\n}\n", "export it as CSV"),
        (b"1 2\n3 4\x00\x01\n" + b"5 6\n" * 99, "line 2: this is binary data"),
        (b"1 " + b"2" * 5000, "line 1: the target .* is longer than"),
        (b"1 2\n" + b"2" * 3_000_000, "line 2: the line is longer than"),
        (gzip.compress(b"1 2\n" * 9999, mtime=0)[:-9], "cut off or damaged"),
        (bz2.compress(b"1 2\n" * 9999)[:-9], "cut off or damaged"),
        (pa.compress(b"1 2\n" * 9999, "zstd", asbytes=True)[:-4], "cut off or damaged"),
        (b"PAR1\x15\x04 and no footer", "Parquet file is cut off"),
    ],
    ids=lambda value: value if len(value) < 45 and isinstance(value, str) else "",
)
def test_a_bad_list_is_refused_with_its_file_line_and_cause(write, content, message):
    with pytest.raises(imlib.InputError, match=f"^.*edges\\.txt.*{message}"):
        imlib.read_graph(write(content, "edges.txt"))


@pytest.mark.parametrize("size", [7, 50, 333])
def test_where_blocks_are_cut_changes_no_row_or_line_number(write, size):
    rows = [f'u{i},v{i},"a\r\nb"' if i % 7 == 0 else f"u{i},v{i}," for i in range(60)]
    file = locate(write("\r\n".join(["Title", "", "source,target,note", *rows])))
    table = DelimitedFile.open(file, edge_kind())
    batches = [table.parse(*block) for block in text_blocks(file, size)]
    assert [user for rows in batches for user in rows.ids("source").to_pylist()] == [
        f"u{i}" for i in range(60)
    ]
    assert [line for rows in batches for line in rows.numbers] == [
        4 + i + (i + 6) // 7 for i in range(60)
    ]


def test_parquet_columns_go_by_name_and_integers_by_their_spelling(tmp_path):
    table = pa.table({"dst": pa.array(["2", "x"]).dictionary_encode(), "src": [2**62, 2]})
    pq.write_table(table, tmp_path / "edges")
    assert arcs_of(imlib.read_graph(tmp_path / "edges")) == [("2", "x"), (str(2**62), "2")]


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([1, None], "row 2: the source is empty"),
        ([1.0, 2.0**60], "row 2: .* not text or an exact whole number"),
        ([[1], [2]], "holds list"),
    ],
)
def test_parquet_ids_that_may_be_wrong_are_refused(tmp_path, sources, message):
    pq.write_table(pa.table({"source": sources, "target": [3, 4]}), tmp_path / "e.parquet")
    with pytest.raises(imlib.InputError, match=message):
        imlib.read_graph(tmp_path / "e.parquet")


def test_a_folder_of_part_files_is_one_list(write, tmp_path):
    write("source,target\n1,2\n", "part-0.csv")
    write("source,target\n2,3\n", "part-1.csv")
    write("", "part-2.csv")
    write("junk", "_SUCCESS")
    assert arcs_of(imlib.read_graph(tmp_path)) == [("1", "2"), ("2", "3")]
    write("user,curve\n1,linear\n", "curves.csv")
    with pytest.raises(imlib.InputError, match="not one table"):
        imlib.read_graph(tmp_path)


def test_columns_can_be_named(write):
    path = write("b,source,a,w\n1,x,2,0\n")
    graph = imlib.read_graph(path, source_column="a", target_column="b", probability_column="w")
    assert (arcs_of(graph), graph.facts.rule.alpha) == ([("2", "1")], None)
    with pytest.raises(imlib.InputError, match="no column 'c'"):
        imlib.read_graph(path, source_column="a", target_column="c")


def test_the_shared_awkward_files_are_read_rightly_or_refused(shared):
    folder = shared / "cases" / "inputs"
    for case in json.loads((folder / "expected.json").read_text()):
        path = folder / case["file"]
        if "refuse" in case:
            with pytest.raises(imlib.InputError) as refusal:
                imlib.read_graph(path)
            assert case["refuse"] in str(refusal.value)
            continue
        graph = imlib.read_graph(path)
        assert (graph.num_nodes, graph.num_arcs) == (case["nodes"], case["arcs"]), case
        if "seeds" in case:
            scored = imlib.score(graph, dict.fromkeys(case["seeds"], 1), runs=50_000)
            assert scored.mean == pytest.approx(case["spread"], abs=0.01), case


@pytest.mark.parametrize("odd", ["Total", "NaN", "2.0", "3\u00a0000"])
def test_a_stray_id_among_whole_numbers_is_pointed_out(write, odd):
    rows = "source,target\n1,2\n2,3\n3,4\n1,4\n"
    assert imlib.read_graph(write(rows)).facts.doubts == ()
    assert repr(odd) in imlib.read_graph(write(f"{rows}{odd},1\n")).facts.doubts[0]


@pytest.mark.parametrize(
    ("content", "pairs"),
    [
        ("Acme™,Bo©\n\nBo©,Acme®\n", {("Acme™", "Bo©"), ("Bo©", "Acme®")}),
        ("# user,referred_by\na,NULL\nb,a\n", {("a", "b")}),
        ("source,target,knows\na,b,Y\nb,c,N\n", {("a", "b")}),
        ("source,target,weight,connected\na,b,2,1\nb,c,3,0\n", {("a", "b")}),
        ("ann bo 0,5\nbo cy 0,25\n", {("ann", "bo"), ("bo", "cy")}),
    ],
)
def test_rows_that_are_easy_to_misread(write, content, pairs):
    assert {*arcs_of(imlib.read_graph(write(content)))} == pairs


@pytest.mark.parametrize("titled", ["0.csv", "1.csv"])
def test_a_header_in_one_part_s_comment_serves_all(write, tmp_path, titled):
    for name, row in (("0.csv", "a,b\n"), ("1.csv", "b,c\n")):
        write("# follower,followee\n" * (name == titled) + row, name)
    assert {*arcs_of(imlib.read_graph(tmp_path))} == {("b", "a"), ("c", "b")}


def test_parts_must_agree_on_what_a_dot_means(write, tmp_path):
    write("source\ttarget\tweight\na\tc\t1.234.567\nb\tc\t12\n", "0.tsv")
    write("source\ttarget\tweight\nd\tc\t2.400\ne\tc\t1.500\n", "1.tsv")
    with pytest.raises(imlib.InputError, match=r"'2.400' in .*1.tsv have a decimal point"):
        imlib.read_graph(tmp_path, probabilities="weight")
