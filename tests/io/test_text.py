"""Text files as people save them."""

import bz2
import gzip
import lzma
import zipfile

import pytest

from jaxdrw import InputError, LightCurve, read
from jaxdrw.io.formats import files

HEADER = "time,band,mag,error\n"
ROWS = "58000.25,g,19.125,0.02\n58001.5,R,18.75,0.03\n58013.75,g,19.25,0.025\n"
CLEAN = HEADER + ROWS
CURVE = LightCurve(
    [58000.25, 58001.5, 58013.75], [19.125, 18.75, 19.25], [0.02, 0.03, 0.025], band=["g", "R", "g"]
)
TABS, SPACES = (CLEAN.replace(",", mark) for mark in ("\t", "  "))

SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": TABS.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": f"Observé à Cañón\n{CLEAN}".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.strip(),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": SPACES.replace(".", ","),
    "thousands": CLEAN.replace("58000.25", '"58,000.25"'),
    "fortran": SPACES.replace("0.02\n", "2.0D-02\n"),
    "header case": " Time , BAND,Mag ,ERROR\n" + ROWS,
    "title": f"Mrk 335,,,\nRA,1.58,Dec,20.2\n,,,\n{CLEAN}",
    "title and no header": f"Mrk 335,,,\n{ROWS}",
    "title like a header": f"Time and magnitude of Mrk\n{SPACES}",
    "units": f"{HEADER}d,,mag,mag\n---,---,---,---\n{ROWS}",
    "rdb": TABS.replace("error\n", "error\n10N\tS\tN\tN\n"),
    "commented header": f"# exported today\n# {SPACES}",
    "header with units": SPACES.replace("time", "time (days)").replace("mag", "mag [AB]"),
    "header with a phrase": SPACES.replace("error", "mag err"),
    "comments": CLEAN.replace("0.03\n", "0.03 # cloud\n# 1,g,1,1\n\n  \n,,,\n"),
    "remarks": SPACES.replace("0.03\n", "0.03 # thin cloud\n"),
    "quotes": "\n".join('"' + row.replace(",", '", "') + '"' for row in CLEAN.split()),
    "line break in a cell": CLEAN.replace("\n", ",x\n").replace("3,x", '3,"a\n# b"'),
    "trailing delimiters": HEADER + ROWS.replace("\n", ",\n", 2),
    "index": "\n".join(f"{i or ''},{row}" for i, row in enumerate(CLEAN.split())),
    "aligning tabs": TABS.replace("\tg", "\t\tg").replace("\tR", "\t\tR"),
    "markdown": "\n".join(f"| {row.replace(',', ' | ')} |" for row in CLEAN.split()),
    "joined files": CLEAN.replace("0.03\n", f"0.03\n\ufeff{HEADER}"),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_curve(write, form):
    curve = read(write(SAVED[form]))
    assert (curve, curve.dropped) == (CURVE, {})


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("band", ["5100Å", "grün", "g’", "Cañón"])
def test_names_keep_their_letters(write, encoding, band):
    curve = read(write(f"# {band}\n{CLEAN}".replace(",R,", f",{band},").encode(encoding)))
    assert curve.counts == {"g": 2, band: 1}
    assert any("Windows-1252" in note for note in curve.notes) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_may_lie_anywhere_in_a_later_block(write, monkeypatch, encoding):
    path = write((CLEAN + ROWS * 5 + "58020,grün,19,0.1\n").encode(encoding))
    for size in range(100, 200):
        monkeypatch.setattr(files, "BLOCK", size)
        assert read(path).counts["grün"] == 1


def test_a_zip_of_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("curve.csv", CLEAN)
        archive.writestr("__MACOSX/._curve.csv", "")
    assert read(tmp_path / "a.zip") == CURVE


def test_blocks_join_up_and_count_their_lines(write, monkeypatch):
    monkeypatch.setattr(files, "BLOCK", 100)
    long = CLEAN + f"# gap\n{ROWS}" * 20
    assert read(write(long)).dropped == {"exact repeat of another point": 60}
    with pytest.raises(InputError, match="line 85"):
        read(write(long + "1,g,x,1\n"))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "is empty"),
        ("# only this\n", "is empty"),
        (HEADER, "no rows of numbers"),
        (CLEAN[:-9], "line 4: 3 fields"),
        (SPACES[:-8], "line 4: 3 fields"),
        (CLEAN.replace("18.75", "18,75"), "line 3: 5 fields"),
        (CLEAN.replace("18.75", "18.7S"), "line 3: '18.7S' in mag"),
        (CLEAN.replace("58000.25", "x"), "line 2: 'x' in time"),
        (ROWS.replace("19.125", "x"), "line 1: 'x' in column 3"),
        (CLEAN.replace("18.75", '"18.75'), "line 3"),
        (CLEAN.replace("18.75", "\0"), "line 3: binary"),
        (TABS.replace("18.75", "18,750"), "line 3.*decimal point"),
        (TABS.replace(".", ",").replace("58001,5", "58.001"), "line 3.*decimal comma"),
        ("time mag error\n1 2 3 4\n", "line 2: 4 fields"),
        ("1 19\n2 18\n", "2 columns"),
        ("<!DOCTYPE html><p>Please log in", "HTML"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_damage_is_reported_with_its_place(write, contents, message):
    with pytest.raises(InputError, match=rf"curve\.csv.*{message}"):
        read(write(contents))


def test_what_is_not_a_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv") as caught:
        read(tmp_path / "absent.csv")
    assert isinstance(caught.value, InputError)
    for source, message in ((tmp_path, "jaxdrw survey"), ([], "empty"), ([1.0], "LightCurve")):
        with pytest.raises(InputError, match=message):
            read(source)


def test_limits(write, monkeypatch):
    with pytest.raises(InputError, match="10,000,000 rows"):
        read(write(gzip.compress(b"1 2 3\n" * 10_002_000, compresslevel=1)))
    with pytest.raises(InputError, match="line longer"):
        read(write(gzip.compress(b"1" * 6_000_000, compresslevel=1)))
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="decompressed"):
        read(write(gzip.compress((CLEAN * 100).encode())))


@pytest.mark.parametrize(
    ("form", "run"),
    [
        ("@\n" + CLEAN, "("),
        (CLEAN.replace("error", "error@"), "1:"),
        (CLEAN.replace("error", "error@"), "a "),
        (CLEAN.replace("58001.5", "@x"), "1"),
        (CLEAN.replace("58001.5", "1@x"), " #"),
        (CLEAN.replace(",g,", ",@,").replace(",R,", ",1,"), "9"),
    ],
    ids=range(6),
)
def test_long_runs_that_the_fuzzer_found(write, form, run):
    """These took minutes, or raised ValueError. Now the rows are read, or the fault is placed."""
    try:
        assert len(read(write(form.replace("@", run * 200_000)))) == 3
    except InputError as error:
        assert "curve.csv" in str(error)


@pytest.mark.parametrize("mark", ["!", "! ", "; ", "\\ ", "* "])
def test_a_header_after_another_comment_mark(parse, mark):
    assert parse(f"{mark}MJD flux err", "58000 19 0.1").unit == "flux"


@pytest.mark.parametrize("mark", ["\t", ",", ";"])
@pytest.mark.parametrize("last", ["V", "Vis."])
def test_spaces_within_cells_do_not_separate_them(parse, mark, last):
    cells = {"V": "0.02|V|seen 2 times", "Vis.": "|Vis.|"}
    lines = [
        f"24590{t}|14.5|{cells[band]}|3C 273" for t, band in enumerate(["V", *[last] * 14], 10)
    ]
    lines.insert(0, "JD|Magnitude|Uncertainty|Band|Comments|Star Name")
    assert len(parse(*(line.replace("|", mark) for line in lines))) == (15 if last == "V" else 1)


@pytest.mark.parametrize("mark", [" ", "\t", ","])
@pytest.mark.parametrize("top", ["", "mjd flux err"])
def test_a_row_with_only_a_time_is_a_missing_point(parse, mark, top):
    lines = [top, "1.5 5 1", "2.5", "3.5 5 1", "4.5 <3", "5.5 5 1", "6.5"]
    curve = parse(*(line.replace(" ", mark) for line in lines))
    assert (len(curve), curve.dropped) == (3, {"missing value": 2})
    assert curve.limits.value.tolist() == [3]


@pytest.mark.parametrize(
    ("rows", "cut_short"),
    [
        (["1 5 1", "2 5 1", "3"], True),
        (["1 5 1", "2 5", "3 5 1"], False),
        (["1 5 1", "30", "3 5 1"], False),
        (["1 5 1", "2 5 1", "3 5 1 1"], False),
    ],
)
def test_only_a_short_last_row_suggests_a_file_cut_short(parse, rows, cut_short):
    with pytest.raises(InputError, match="field") as caught:
        parse("mjd flux err", *rows)
    assert ("cut short" in str(caught.value)) == cut_short


def test_a_plus_minus_between_the_value_and_its_error(parse):
    assert parse("58000 14.2 +/- 0.1", "58001 14.3 +/- 0.1").counts == {"value": 2}


@pytest.mark.parametrize("mark", [" ", "\t"])
def test_a_remark_in_the_last_column_may_be_left_off(parse, mark):
    lines = ["mjd flux sigma remark", "1 5 1", "2 6 1 cloud", "3 7 1"]
    assert parse(*(line.replace(" ", mark) for line in lines)).value.tolist() == [5, 6, 7]
    with pytest.raises(InputError, match="line 5: 3 fields"):
        parse(*lines, "4 1 cloud", "5 5 1")
