"""Several files, or several ids, are read as one table."""

import pandas as pd
import pytest

from jaxdrw import InputError, read
from jaxdrw.io.catalogue import open_catalogue

RUBIN = "diaObjectId,diaSourceId,midpointMjdTai,band,psfFlux,psfFluxErr"


def alerts(days, end="", more="", id=7):
    return "\n".join([RUBIN + more, *(f"{id},{t},6100{t}.31,g,{300 + t},40{end}" for t in days)])


def loaded(source, **options):
    catalogue = open_catalogue(source, **options)
    curves = {entry.id: entry.load() for entry in catalogue}
    assert catalogue.total == len(curves)
    return curves


def test_successive_alerts_are_one_object_and_each_point_counts_once(tmp_path, write):
    paths = [write(alerts(range(n)), f"part-{n}.csv") for n in (4, 5, 6)]
    assert (len(read(paths)), read(paths).instruments) == (6, ())
    write(alerts(range(3), id=8), "other.csv")
    assert {id: len(curve) for id, curve in loaded(tmp_path).items()} == {7: 6, 8: 3}


@pytest.mark.parametrize("first", [(",,", ",scienceFlux,scienceFluxErr"), ("", "")])
def test_files_share_one_choice_of_values(tmp_path, write, first):
    paths = [
        write(alerts(range(4), *first), "a.csv"),
        write(alerts(range(4, 8), ",12000,45", ",scienceFlux,scienceFluxErr"), "b.csv"),
    ]
    for curve in (read(paths), read(paths[::-1]), loaded(tmp_path)[7]):
        assert (curve.value.tolist(), curve.difference) == ([*range(300, 308)], True)


def test_the_unit_that_every_file_has_is_read(write):
    both = write("mjd,band,mag,mag_err,flux,flux_err\n58000,g,19,0.1,90,9", "a.csv")
    assert read(both, write("mjd,band,flux,flux_err\n58001,g,80,8")).value.tolist() == [90, 80]


def test_a_later_alert_withdraws_a_point_from_the_earlier(write):
    later = alerts([0], ",61010", ",timeWithdrawnMjdTai") + "\n7,9,61009.31,g,309,40,"
    curve = read(write(alerts(range(3)), "a.csv"), write(later, "b.csv"))
    assert (curve.value.tolist(), curve.dropped) == (
        [301, 302, 309],
        {"withdrawn by the survey": 2},
    )


def test_two_reductions_of_the_same_exposures_are_two_instruments(write):
    def file(name, shift, level):
        lines = (f"{58000 + 3 * i + shift},{level + i / 100},0.02,g" for i in range(12))
        return write("\n".join(["mjd,mag,err,band", *lines]), name)

    assert read(file("a.csv", 0, 14), file("b.csv", 0.004, 14.2)).instruments == ("a", "b")
    assert read(file("a.csv", 0, 14), file("b.csv", 1, 14.2)).instruments == ()
    assert read(file("x/lc.csv", 0, 14), file("y/lc.csv", 0, 14.2)).instruments == ("lc1", "lc2")


def ztf(oid, band, ra):
    columns = {"oid": oid, "mjd": [58000 + oid / 9, 58010], "mag": 19 + oid / 9, "magerr": 0.1}
    return pd.DataFrame(columns | {"catflags": 0, "filtercode": band, "ra": ra, "dec": 20.0})


def test_a_ztf_catalogues_ids_at_one_position_are_one_object(tmp_path, write):
    parts = [ztf(1, "zg", 359.99995), ztf(2, "zg", 0.002), ztf(3, "zr", 0.00005), ztf(4, "zr", 9)]
    table = pd.concat(parts)
    path = write(table.to_csv(index=False), "all/table.csv")
    for i, part in enumerate((table[:4], table[4:])):
        write(part.to_csv(index=False), f"filters/{i}.csv")
    for source in (table, path, tmp_path / "filters"):
        counts = {id: curve.counts for id, curve in loaded(source).items()}
        assert counts == {1: {"g": 2, "r": 2}, 2: {"g": 2}, 4: {"r": 2}}
    assert list(loaded(path, columns="object=oid")) == [1, 2, 3, 4]
    assert loaded(path, object=3)[1].counts == {"g": 2, "r": 2}


def test_a_file_keeps_the_filter_in_its_name(write):
    levels = {"B": 1, "U": 2, "UVW2": 3}
    paths = [write(f"58000 {at} 0.1", f"NGC4593_{name}_swift.dat") for name, at in levels.items()]
    assert list(read(paths).wavelengths.values()) == [4380, 1930, 3465]
    for bands in (["UVW2", "U", "B"], ["UVW2", "B"]):
        curve = read(paths, bands=bands)
        assert dict(zip(curve.band, curve.value, strict=True)) == {b: levels[b] for b in bands}
    assert read(paths, bands=["U"]).wavelengths == {"U": 3465}
    assert read(paths, bands=["x", "y1", "UVW2"]).band.tolist() == ["x", "y1", "UVW2"]
    for sources, bands in ((paths[0], ["UVW2"]), (paths[:2], ["UVW2", "U"])):
        with pytest.raises(InputError, match="is in B, by its name"):
            read(sources, bands=bands)
