"""A condition on a graph's own column gives the graph of the rows that meet it."""

import networkx
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import imlib
from imlib.campaign.state import State
from imlib.graph.store import content_hash
from imlib.messages import worded
from imlib.storage.locations import locate

pytestmark = pytest.mark.usefixtures("flags_in_messages")

INVITES = pd.DataFrame(
    [
        ("ann", "bo", "sent", 3),
        ("bo", "cy", "Sent", 1),
        ("ann", "cy", "bounced", 2),
        ("cy", "dee", "sent", 2),
        ("dee", "eve", "bounced", 5),
    ],
    columns=["source", "target", "Mail State", "weight"],
)
CSV = INVITES.to_csv(index=False)
SENT = INVITES.iloc[[0, 1, 3]]


def saved(form, folder):
    path = folder / f"invites.{form}"
    if form == "parts":
        path.mkdir()
        header, *rows = CSV.splitlines(keepends=True)
        (path / "header.csv").write_text(header)
        for number, row in enumerate(rows):
            (path / f"part-{number}.csv").write_text(row)
    elif form == "comment":
        path.write_text(f"# {CSV}")
    else:
        getattr(INVITES, {"xlsx": "to_excel"}.get(form, f"to_{form}"))(path, index=False)
    return path


IN_MEMORY = {
    "pandas": lambda: INVITES,
    "stream": lambda: pa.table(INVITES).to_reader(),
}


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx", "parts", "comment", *IN_MEMORY])
@pytest.mark.parametrize(
    ("where", "kept"),
    [(["mail_state=sent"], [0, 1, 3]), (["graph:Mail State!=bounced", "weight<3"], [1, 3])],
)
def test_every_form_gives_the_graph_of_the_rows_that_count(tmp_path, form, where, kept):
    source = IN_MEMORY[form]() if form in IN_MEMORY else saved(form, tmp_path)
    graph = imlib.read_graph(source, where=where, probabilities="weight")
    clean = imlib.read_graph(INVITES.iloc[kept], probabilities="weight")
    assert content_hash(graph) == content_hash(clean)
    assert graph.facts.rows == len(INVITES)
    assert f"--where leaves out {len(INVITES) - len(kept)} lines." in map(worded, graph.facts.notes)


def test_a_networks_attributes_are_its_columns():
    network = networkx.from_pandas_edgelist(INVITES, edge_attr=True, create_using=networkx.DiGraph)
    assert imlib.read_graph(network, where="Mail State=sent").num_arcs == 3


def test_partitions_and_columns_take_conditions_together(tmp_path):
    both = pd.concat([INVITES.assign(day=1), INVITES[:2].assign(day=2)])
    pq.write_to_dataset(pa.table(both.reset_index(drop=True)), tmp_path, ["day"])
    graph = imlib.read_graph(tmp_path, where=["day=1", "Mail State=sent"])
    assert content_hash(graph) == content_hash(imlib.read_graph(SENT))


def test_a_condition_that_fits_no_row_no_column_or_two_tables_is_refused(write, tmp_path):
    edges, contacts = write(CSV), write("user,Mail State\nann,sent\n")
    with pytest.raises(imlib.InputError, match="no arc meets 'Mail State=snet'"):
        imlib.check(edges, where="Mail State=snet")
    with pytest.raises(imlib.InputError, match="no table has a column 'State', only 'source'"):
        imlib.check(edges, where="State=sent")
    with pytest.raises(imlib.InputError, match="'graph:Mail State=sent' or 'accessible:Mail"):
        imlib.check(edges, accessible=contacts, where="Mail State=sent")
    imlib.prepare(edges, tmp_path / "store")
    assert imlib.check(tmp_path / "store", accessible=contacts, where="Mail State=sent").arcs == 5
    with pytest.raises(imlib.InputError, match="no table has a column 'Mail State'"):
        imlib.check(tmp_path / "store", where="Mail State=sent")


def test_a_campaign_remembers_the_condition(write, command, tmp_path):
    text, out = CSV.replace("source,target", "Von,An"), tmp_path / "campaign"
    line = "plan", write(text), "--accessible", write("user\nann\n"), "--budget=1", "--out", out
    line += "--source-column=Von", "--target-column=An", "--policy=degree", "--no-forecast"
    command(*line, "--config", write('where = ["Mail State=sent"]', "job.toml"))
    command(*line, "--where=Mail State=sent")
    with pytest.raises(imlib.InputError, match="--where"):
        command(*line, "--where=Mail State=sent,bounced")

    def arcs_after(content, *flags):
        command("amend", out, "--graph", write(content), "--no-forecast", *flags)
        return State.open(locate(out), imlib.EmbeddedEngine()).now.problem.graph.num_arcs

    assert arcs_after(f"{text}bo,dee,sent,1\nbo,eve,bounced,1\n") == 4
    with pytest.raises(imlib.InputError, match="there is no column 'Mail State' for --where"):
        arcs_after(text.replace("Mail State", "State"))
    assert arcs_after(text.replace("Mail State", "State"), "--where=State=sent") == 3
