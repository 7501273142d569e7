"""Folders of parts that a lake's jobs and table formats leave."""

import pytest

import imlib

pytestmark = pytest.mark.usefixtures("flags_in_messages")


@pytest.fixture
def lake(tmp_path):
    def fill(*names):
        for number, name in enumerate(names):
            file = tmp_path / "lake" / name
            (file if name.endswith("/") else file.parent).mkdir(parents=True, exist_ok=True)
            if not name.endswith("/"):
                file.write_text(f"source,target\nu{number},v\nv,u{number}\n")
        return tmp_path / "lake"

    return fill


@pytest.mark.parametrize(
    ("log", "part", "form"),
    [
        ("_delta_log/00000000000000000000.json", "dt=1", "Delta"),
        (".hoodie/hoodie.properties", "2026/01/02", "Hudi"),
        ("metadata/00001-ab.metadata.json", "data", "Iceberg"),
        ("metadata/v2.metadata.json", "data/dt=1", "Iceberg"),
        ("_spark_metadata/0", "dt=1", "stream"),
    ],
)
def test_a_managed_table_or_a_folder_in_it_is_refused_by_name(lake, log, part, form):
    root = lake(log, f"{part}/old.csv", f"{part}/new.csv")
    for folder in (root, root / part):
        with pytest.raises(imlib.InputError, match=f"{form}.*table:NAME"):
            imlib.read_graph(folder)


@pytest.mark.parametrize(
    "work", ["_temporary/", "_temporary/0/part-1", "dt=1/_temporary/", ".spark-staging-7/part-1"]
)
def test_a_job_that_has_not_finished_is_refused(lake, work):
    with pytest.raises(imlib.InputError, match="no _SUCCESS, so the job"):
        imlib.read_graph(lake("dt=1/part-0", work))


def test_work_beside_a_success_is_noted_and_not_read(lake):
    found = imlib.check(lake("part-0", "_SUCCESS", "_temporary/0/dt=1/part-1"))
    assert found.arcs == 2
    assert any("still adding" in note for note in found.notes)


@pytest.mark.parametrize("key", ["dt", "_dt"])
def test_the_key_of_a_graphs_partitions_has_to_be_settled(lake, key):
    root = lake(f"{key}=1/part-0", f"{key}=1/part-1", f"{key}=2/part-0")
    with pytest.raises(imlib.InputError, match=f"--where graph:{key}=2  or  --ignore graph:{key}"):
        imlib.check(root)
    rows = [imlib.check(root, where=[f"{key}={value}"]).rows for value in (1, 2)]
    assert rows == [imlib.check(root / f"{key}={value}").rows for value in (1, 2)]
    assert imlib.read_graph(root, ignore=[key]).facts.rows == sum(rows)
    assert not any("partition" in note for note in imlib.check(root / f"{key}=1").notes)


@pytest.mark.parametrize(
    ("other", "message"),
    [("base_0000002/0", "Hive"), ("part-1.csv._COPYING_", "has not finished"), ("nodes", "differ")],
)
def test_a_file_that_is_no_part_of_the_table_is_not_read_as_one(lake, other, message):
    root = lake("edges", other)
    (root / other).write_text("id,label\nv,Vee\n")
    with pytest.raises(imlib.InputError, match=message):
        imlib.read_graph(root)


def test_a_part_that_databricks_has_removed_is_refused_while_it_is_there(lake):
    root = lake("old", "new")
    (root / "_committed_2").write_text('{"added":["new"],"removed":["old"]}')
    with pytest.raises(imlib.InputError, match="Databricks"):
        imlib.read_graph(root)
    (root / "old").unlink()
    assert imlib.read_graph(root).num_arcs == 2


def test_a_partition_of_a_table_that_is_being_written_is_noted(lake):
    root = lake("dt=1/part-0", "_temporary/")
    assert any("still adding" in note for note in imlib.check(root / "dt=1").notes)


def test_a_part_that_links_to_nothing_is_refused(lake, tmp_path):
    folder = lake("p0.csv")
    (folder / "p1.csv").symlink_to(tmp_path / "unmounted" / "p1.csv")
    with pytest.raises(imlib.InputError, match=r"p1\.csv: this part is a link"):
        imlib.read_graph(folder)


def test_files_that_databricks_has_not_committed_are_no_data(lake):
    root = lake("_started_7", "_committed_7", "part-0-tid-7-ab.csv")
    assert imlib.read_graph(root).num_arcs == 2
    with pytest.raises(imlib.InputError, match="_started_8 and no _committed_8"):
        imlib.read_graph(lake("_started_8", "part-0-tid-8-cd.csv"))
