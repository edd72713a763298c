"""Every option that an error or a note suggests is followed, as a user would type it."""

import re
import shlex
from argparse import ArgumentParser

import pytest

from jaxdrw import InputError, read
from jaxdrw.terminal.inputs import add_input_options, read_options

WORD = r"(?:'[^']*'|[^\s(;]*[^\s(;.,])"
REMEDY = re.compile(
    rf"--columns [a-z]+={WORD}(?: --object {WORD})?|--unit (?:mag|flux)|--object (?!picks){WORD}"
    rf"|--(?:bands|images) \w+,{WORD}"
)
CURVE = [f"{58000 + 3 * i} {18 + i / 64} 0.1" for i in range(6)]
OTHER = [f"{row}5" for row in CURVE]


def rows(*extras):
    """Each error has one more digit than the last, so that no row repeats another."""
    return [f"{row}{'0' * k}{k} {extra}" for row in CURVE for k, extra in enumerate(extras)]


# A table, whether it is refused, and how many points each remedy gives in turn.
CASES = {
    "ids": (["mjd mag err name", *rows('"3C 273"', "b")], True, [6, 12]),
    "positions": (["mjd mag err ra dec", *rows("10 -1", "10.01 -1")], True, [6, 12]),
    "a stray": (["mjd mag err ra dec", *rows("10 1"), "58100 18 0.1 11 1"], False, [6]),
    "a doubtful id": (["mjd mag err my_id", *rows(1, 2)], False, [6]),
    "no signs": (["cjd cmagpsf csigmapsf cfid", *rows(1)], True, [6]),
    "forced alerts": (["mjd mag e_mag isdiffpos", *rows(-1)], True, [6]),
    "only differences": (["mjd magpsf magerr fid", *rows(1)], True, [6]),
    "called a difference": (["mjd diff_mag diff_mag_err", *CURVE], True, [6]),
    "two values": (["mjd a(1) a(1)_err b b_err", *rows("5 0.1")], True, [6, 12, 12]),
    "two values, a band": (["mjd cont cont_err hb hb_err band", *rows("5 0.1 g")], True, [6, 12]),
    "one error for two": (["mjd flux error x mag", *rows("1 5")], True, [6]),
    "two errors": (["mjd flux_g err_g sigma_g", *rows(0.2)], True, [6]),
    "two times": (["mjd mag err mjd", *rows(1)], True, [6]),
    "two bands": (["mjd mag err band band", *rows("g g")], True, [6]),
    "all flagged": (["mjd w1mpro w1sigmpro cc_flags", *rows("H000")], True, [6]),
    "a flag": (["mjd mag err flag$2", *rows(0, 4)], False, [6]),
    "a flag that means good": (["mjd mag err is_good", *rows(1, 1, 0)], False, [12]),
    "grades": (["mjd mag err ph_qual", *rows("AA", "AA", "BU")], False, [12]),
    "words": (["mjd flux err line", *rows("Ha", "Hb")], False, [12]),
    "wavelengths": (["mjd mag err band wave", *rows("x 2000", "x 9000")], True, [12, 12]),
    "no header": (rows("17 0.1"), True, [12, 6]),
    "telescopes": (rows("MDM"), False, [6]),
    "blocks": ([*CURVE, "", *OTHER], False, [12]),
    "times start again": ([*CURVE, *OTHER], False, [12]),
    "counts": (["# 1", "# 6:7", *CURVE, *OTHER], True, [12]),
}


def options(remedy):
    parser = ArgumentParser()
    add_input_options(parser)
    return read_options(parser.parse_args(shlex.split(remedy)))


@pytest.mark.parametrize("case", CASES)
def test_each_remedy_works(write, case):
    lines, refused, sizes = CASES[case]
    path = write("\n".join(lines))
    if refused:
        with pytest.raises(InputError) as caught:
            read(path)
        before, said = None, str(caught.value)
    else:
        before = read(path)
        said = " ".join(before.notes)
    curves = [read(path, **options(remedy)) for remedy in REMEDY.findall(said)]
    assert [len(curve) for curve in curves] == sizes, said
    assert before not in curves


def test_remedies_that_change_the_header_or_the_unit(parse):
    lines = ("date,mag,err", "2015,19,0.1", "2016,19,0.1")
    with pytest.raises(InputError, match=r"--columns 'time=date\(yr\)'"):
        parse(*lines)
    years = parse(*lines, columns="time=date(yr)")
    assert years.time[1] - years.time[0] == 365.25
    with pytest.raises(InputError) as caught:
        parse("mjd,mag (AB),err", "1,19,0.1", unit="flux")
    (remedy,) = REMEDY.findall(str(caught.value))
    assert parse("mjd,mag (AB),err", "1,19,0.1", **options(remedy)).unit == "flux"


def test_several_flags_and_grades_at_once(parse):
    lines = ["mjd mag err a b grade", *rows("0 0 A", "1 0 A", "0 1 A", "0 0 B", "0 0 C")]
    assert parse(*lines, columns="flag=a+b,good=grade:A/B").dropped == {
        f"flagged by {name}": 6 for name in ("a", "b", "grade")
    }


def test_a_score_is_named_but_not_offered_as_a_flag(parse):
    notes = " ".join(parse("mjd mag err drb", *rows(0, 0.98)).notes)
    assert "Did not apply drb" in notes
    assert "flag=" not in notes
