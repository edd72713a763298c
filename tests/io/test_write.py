import csv

from jaxdrw import LightCurve, read
from jaxdrw.io.write import save_csv


def test_labels_are_not_written_as_formulas_and_come_back_unchanged(tmp_path):
    labels = ["=1+1", "+a", "-", "@SUM(A1)", "'=x", "'g'", "r"]
    curve = LightCurve(
        range(-3, 4), [-5.0] * 7, [1] * 7, band=labels, image=labels, instrument=labels, unit="flux"
    )
    save_csv(curve, tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    for role in ("band", "image", "instrument"):
        assert [row[role] for row in rows] == [f"'{label}" for label in labels[:-1]] + ["r"]
    assert (rows[0]["time"], rows[0]["flux"]) == ("-3.0", "-5.0")
    assert read(tmp_path / "out.csv") == curve
