"""One object or several, by ids and by positions."""

import numpy as np
import pandas as pd
import pytest

from jaxdrw import InputError, read
from jaxdrw.io.catalogue import open_catalogue

ARCSEC = 1 / 3600


def source(ra=150.12345, dec=2.2, *, n=20, mag=18.0, scatter=0.2, seed=0, **columns):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "mjd": np.sort(rng.uniform(58000, 59000, n)),
            "mag": rng.normal(mag, 0.1, n),
            "err": 0.05,
            "ra": (ra + rng.normal(0, scatter * ARCSEC, n)) % 360,
            "dec": dec + rng.normal(0, scatter * ARCSEC, n),
            **columns,
        }
    )


@pytest.mark.parametrize(
    "names", [("ra", "dec"), ("RAJ2000", "DEJ2000"), ("coord_ra", "coord_dec")]
)
@pytest.mark.parametrize("extra", [{}, {"name": "my target"}])
def test_two_sources_in_a_cone_are_refused_and_can_be_picked(names, extra):
    near, far = source(n=30, **extra), source(dec=2.2 + 4 * ARCSEC, mag=15, seed=1, **extra)
    table = pd.concat([near, far]).rename(columns=dict(zip(("ra", "dec"), names, strict=True)))
    with pytest.raises(InputError, match=r"2 sources.*[34]\.\d″ apart"):
        read(table)
    curve = read(table, object=(150.12345, 2.2011))
    assert (curve, curve.dropped) == (read(far), {"at another position": 30})
    assert len(read(table, columns="object=none")) == 50
    with pytest.raises(InputError, match="no object 10,10"):
        read(table, object="10,10")


def test_sources_are_numbered_from_the_best_observed():
    table = pd.concat([source(n=10), source(ra=151, n=30, seed=1)])
    assert [len(read(table, object=k)) for k in (1, 2)] == [30, 10]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("ra", "scatter"), [(0, 0.3), (150, 1.0)])
def test_astrometric_scatter_is_not_a_second_source(ra, scatter, seed):
    assert len(read(source(ra, n=300, scatter=scatter, seed=seed))) == 300


def test_rounded_and_missing_positions_are_not_a_second_source():
    assert len(read(source(150.1235).round({"ra": 3, "dec": 3}))) == 20
    table = source()
    table.loc[:5, ["ra", "dec"]], table.loc[6:9, ["ra", "dec"]] = -99, 0
    assert len(read(table)) == 20


def test_sexagesimal_positions(parse):
    rows = [f"{t},18,0.1,10:00:00.0,-00:30:{s}" for t in range(5) for s in ("00", "09")]
    with pytest.raises(InputError, match=r"150\.00000,-0\.50000.*9\.0″"):
        parse("mjd,mag,err,RA,Dec", *rows)


def test_lensed_images_lie_apart():
    lens = pd.concat([source(image="A"), source(dec=2.2 + 6 * ARCSEC, image="B")])
    assert read(lens).images == ("A", "B")


def test_a_column_that_follows_the_positions_is_the_id():
    table = pd.concat(source(ra, seed=ra, zz=ra + 0.5, k=ra // 10) for ra in (10, 120, 250))
    with pytest.raises(InputError, match="many objects: k has 1, 12, 25"):
        read(table)
    assert [(e.id, len(e.load())) for e in open_catalogue(table)] == [(1, 20), (12, 20), (25, 20)]


def test_an_unknown_id_that_parts_curves_is_the_object_with_no_positions():
    def table(name, mags):
        parts = (source(mag=mag, seed=k, **{name: k}) for k, mag in enumerate(mags))
        return pd.concat(parts).drop(columns=["ra", "dec"])

    for many in (table("orig_id", (18, 18)), table("catID", (18, 15)).sort_values("mjd")):
        with pytest.raises(InputError, match="many objects"):
            read(many)
    doubtful = read(table("orig_id", (18, 18)).sort_values("mjd"))
    assert any("object=orig_id" in note for note in doubtful.notes)
    for name in ("field_id", "telescope_name", "programid"):
        assert len(read(table(name, (18, 18)))) == 40


def test_ids_at_one_position_are_instruments_unless_seen_together():
    first = source(MasterID=11, n=14)
    curve = read(pd.concat([first, source(MasterID=21, n=6, seed=1)]))
    assert (curve.instruments, np.bincount(curve.instrument_index).tolist()) == (
        ("11", "21"),
        [14, 6],
    )
    for second in (first.assign(MasterID=21), source(dec=2.2 + 1.5 * ARCSEC, MasterID=21, seed=1)):
        with pytest.raises(InputError, match="many objects"):
            read(pd.concat([first, second]))


def test_files_at_two_positions_are_not_one_object():
    tables = source(band="g"), source(ra=151, band="r")
    with pytest.raises(InputError, match="apart on the sky"):
        read(*tables)
    assert read(*tables, columns="object=none").bands == ("g", "r")


def test_a_name_that_joins_ids_at_one_position_is_the_object():
    def catalogue(shift):
        first = source(InputID="a", ID=11), source(150.12345 + shift, seed=1, InputID="a", ID=21)
        return pd.concat([*first, source(ra=50, seed=2, InputID="b", ID=12)])

    entries = open_catalogue(catalogue(0))
    assert [(e.id, len(e.load()), e.load().instruments) for e in entries] == [
        ("a", 40, ("11", "21")),
        ("b", 20, ()),
    ]
    assert len(read(catalogue(0), object=21)) == 20
    assert [entry.id for entry in open_catalogue(catalogue(9 * ARCSEC))] == [11, 21, 12]


@pytest.mark.parametrize(
    ("names", "same"),
    [
        (("QSO 1", "QSO_1"), True),
        (("3C 273", "3c273"), True),
        (("Mrk-421", "MRK  421"), True),
        (("J1200+01", "J1200-01"), False),
        (("1_23", "12_3"), False),
    ],
)
def test_two_spellings_of_a_name_are_one_object(names, same):
    table = pd.concat(source(seed=k, name=name) for k, name in enumerate(names))
    table = table.drop(columns=["ra", "dec"])
    if same:
        assert (len(read(table)), "spellings" in " ".join(read(table).notes)) == (40, True)
    else:
        with pytest.raises(InputError, match="many objects"):
            read(table)
    assert any("Left out" in note for note in read(table, object=names[0]).notes) == same
