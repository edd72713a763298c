"""A folder of tables that each hold many objects."""

import pandas as pd
import pytest

from jaxdrw import InputError, read
from jaxdrw.io.catalogue import open_catalogue


def table(ids, times=range(4), **more):
    rows = [(id, 58000 + t, 15 + id + t / 8, 0.1) for id in ids for t in times]
    return pd.DataFrame(rows, columns=["id", "mjd", "mag", "err"]).assign(**more)


def test_an_objects_rows_may_lie_in_several_parts(tmp_path, write):
    parts = table([1, 2]), table([2, 3], range(4, 6)), table([1], range(6, 9))
    parts[0].to_parquet(tmp_path / "part_0.parquet")
    parts[1].sort_values("mjd").to_csv(tmp_path / "part_1.csv", index=False)
    parts[2].to_parquet(tmp_path / "part_2.parquet")
    write("", "_SUCCESS")
    write("Not a table", "notes.txt")
    catalogue = open_catalogue(tmp_path)
    entries = {entry.id: entry for entry in catalogue}
    assert (catalogue.total, set(entries)) == (4, {1, 2, 3, "notes.txt"})
    assert all(entries[id].load() == read(pd.concat(parts), object=id) for id in (1, 2, 3))
    with pytest.raises(InputError, match=r"notes\.txt"):
        entries["notes.txt"].load()


@pytest.mark.parametrize("form", ["band={}/part.csv", "curves_{}.csv"])
def test_a_part_for_each_band(tmp_path, write, form):
    for band in "gr":
        write(table([1, 2]).to_csv(index=False), form.format(band))
    assert [entry.load().counts for entry in open_catalogue(tmp_path)] == [{"g": 4, "r": 4}] * 2


def test_parts_that_disagree_are_not_joined(tmp_path, write):
    write(table([1, 2]).to_csv(index=False), "0.csv")
    write(table([2, 3], band="g").to_csv(index=False), "1.csv")
    entries = {entry.id: entry for entry in open_catalogue(tmp_path)}
    assert len(entries[1].load()) == len(entries[3].load()) == 4
    with pytest.raises(InputError, match="columns or units differ"):
        entries[2].load()


def test_a_file_for_each_object_keeps_its_stem(tmp_path, write):
    for name, ids in (("a", [1, 2]), ("b", [3, 4])):  # ZTF gives an object an id in each filter
        fields = table(ids, catflags=0).rename(columns={"id": "oid"})
        write(fields.to_csv(index=False), f"{name}.csv")
    write(table([1, 2]).to_csv(index=False), "c.csv")
    entries = {entry.id: entry for entry in open_catalogue(tmp_path)}
    assert list(entries) == ["a", "b", "c"]
    with pytest.raises(InputError, match=r"many objects.*by itself"):
        entries["c"].load()
