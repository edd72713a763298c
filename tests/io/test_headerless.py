import pytest

from jaxdrw import InputError, read


@pytest.mark.parametrize("row", ["g 58000 19 0.1", "58000 19 0.1 g", "58000,g,19,0.1"])
def test_a_column_of_words_is_the_band(parse, row):
    curve = parse(row)
    assert (curve.bands, curve.time[0], curve.value[0], curve.error[0]) == (("g",), 58000, 19, 0.1)


def test_a_second_column_of_words_is_the_instrument_only_at_the_end(parse):
    curve = parse("58000 19 0.1 LT g", "58001 19 0.1 NOT g")
    assert (curve.bands, curve.instruments) == (("g",), ("LT", "NOT"))
    with pytest.raises(InputError, match="column 1"):
        parse("q1 g 58000 19 0.1", "q2 g 58000 15 0.1")


def test_a_lens_table_needs_its_images(parse):
    with pytest.raises(InputError, match="--images A,B"):
        parse("58000 19 0.1 18 0.2")
    lens = parse("58000 19 0.1 18 0.2 Euler", images=["north", "B"])
    assert (lens.image.tolist(), lens.value.tolist()) == (["north", "B"], [19, 18])
    assert (lens.bands, lens.instruments) == (("value",), ("Euler",))


@pytest.mark.parametrize("names", [("1", "2"), ("A", "B"), ("A+B", "im-2"), ("err", "flux")])
def test_images_and_bands_may_have_any_name(parse, names):
    assert parse("58000 19 0.1 18 0.2", images=names).images == names
    assert parse("58000 19 0.1 18 0.2", bands=names).bands == names
    assert parse("58000 19 0.1 58001 18 0.2", bands=names).time.tolist() == [58000, 58001]


def test_a_lens_table_of_one_named_band(parse):
    lens = parse("58000 19 0.1 18 0.2", images="A,B", bands="r")
    assert (lens.bands, lens.images) == (("r",), ("A", "B"))


def test_a_long_lens_table(parse):
    assert parse("58000 19 0.1 A", "58000 18 0.1 B", images="B,A").images == ("B", "A")


def test_a_fourth_column_of_numbers_is_not_guessed(parse):
    rows = ["58000 19 0.1 1", "58001 18 0.1 2"]
    with pytest.raises(InputError, match="--columns"):
        parse(*rows)
    assert parse(*rows, columns="band=4").bands == ("1", "2")
    assert parse(*rows, columns="time=1,flux=2,error=3").unit == "flux"
    assert parse(*rows, columns="mjd,mag,err,fid").bands == ("g", "r")


def test_columns_in_another_order_are_noticed(parse):
    with pytest.raises(InputError, match="column 3 looks more like the time"):
        parse("0.2 19 58000", "0.1 18 58001")


@pytest.mark.parametrize(
    ("row", "unit"), [("1 19 0.1", "mag"), ("1 6.0 0.1", "flux"), ("1 2e-17 1e-18", "flux")]
)
def test_the_assumed_unit_is_stated(parse, row, unit):
    curve = parse(row)
    assert curve.unit == unit
    assert any(f"assumed {unit}" in note for note in curve.notes)
    assert not any("assumed" in note for note in parse(row, unit="flux").notes)


def test_comments_can_give_the_unit(parse):
    assert parse("# fluxes of the nucleus", "1 19 0.1").unit == "flux"


def test_stripe_82_junk(write):
    points = ["20 0.1", "-99.99 0.1", "99.99 99.999", "24 1.5", "20 0.1"]
    good = " ".join(f"52000.{i} {point}" for i, point in enumerate(points))
    curve = read(write(f"{good} 10 -1\n{good.replace('52000.4', '0.001')} 10 -1\n", "123"))
    assert curve.counts == {"u": 1, "z": 1}
    assert curve.dropped == {
        "impossible time": 1,
        "placeholder such as -99 or 99.99": 4,
        "error above 1 mag": 2,
        "exact repeat of another point": 1,
    }


def test_infinite_times_are_missing_and_raise_no_warning(parse):
    assert parse("inf 19 0.1", "inf 19 0.1", "3 19 0.1").dropped == {"missing time": 2}
