import tarfile

import numpy as np
import pytest

import jaxdrw
from jaxdrw.survey import batches
from tests.survey_cases import (
    DEFAULT,
    assert_row_is_fit,
    assert_same_fits,
    curve,
    long_table,
    write_folder,
)


def test_rows_are_single_fits_of_the_default_model(catalogue, table):
    assert table["id"].tolist() == list(catalogue)
    assert table.attrs["settings"]["priors"] == "pooled"
    for (_, row), lc in zip(table.iloc[::9].iterrows(), [*catalogue.values()][::9], strict=True):
        fit = jaxdrw.fit(lc, DEFAULT, method="map")
        assert_row_is_fit(row, fit)
        assert row["log_posterior"] == pytest.approx(fit.diagnostics["log_posterior"], abs=1e-4)
        assert (row["n"] + row["n_outliers"], row["bands"]) == (48, "g,r")
        assert row["n_g"] == fit.lightcurve.counts["g"]


@pytest.mark.slow
def test_order_and_workers_do_not_matter(catalogue, table):
    assert_same_fits(jaxdrw.fit_many(reversed(catalogue.items()), workers=3), table)


@pytest.mark.parametrize("kind", ["folder", "tar", "csv", "parquet", "frame"])
def test_every_kind_of_input_gives_the_same_table(kind, catalogue, table, tmp_path):
    few = dict(list(catalogue.items())[:5])
    source = tmp_path / f"input.{kind}"
    if kind == "folder":
        write_folder(few, source)
    elif kind == "tar":
        with tarfile.open(source, "w:gz") as archive:
            archive.add(write_folder(few, tmp_path / "curves"), "curves")
    elif kind == "frame":
        source = long_table(few).sample(frac=1, random_state=0)
    else:
        getattr(long_table(few), f"to_{kind}")(source, index=False)
    assert_same_fits(jaxdrw.fit_many(source), table[:5])


def test_an_object_is_fitted_on_the_bands_that_it_has(table):
    lone = curve(0).select(bands="r")
    sparse = curve(0).replace(keep=(curve(0).band == "r") | (np.arange(48) < 4))
    backwards = curve(0).select(bands=["r", "g"])
    rows = jaxdrw.fit_many({"lone": lone, "sparse": sparse, "backwards": backwards}).set_index("id")
    assert_row_is_fit(rows.loc["lone"], jaxdrw.fit(lone, DEFAULT, method="map"))
    assert np.isnan(rows.loc["lone", ["log10_sigma_g", "rho_g_r"]].astype(float)).all()

    row = rows.loc["sparse"]
    assert row["log10_sigma_r"] == pytest.approx(rows.loc["lone", "log10_sigma_r"], abs=1e-9)
    assert (row["status"], row["n"], row["n_g"], row["n_dropped"]) == ("ok", 24, 0, 2)
    assert row["flag_band_left_out"] and "g has 2" in row["message"]
    assert "rho_r_g" not in rows
    assert rows.loc["backwards", "rho_g_r"] == pytest.approx(table["rho_g_r"][0], abs=2e-3)


def test_a_bad_object_gets_its_reason_and_harms_no_other(table, tmp_path):
    good = curve(0)
    (tmp_path / "noise.bin").write_bytes(bytes(range(256)))
    objects = {
        "missing": tmp_path / "missing.csv",
        "noise": tmp_path / "noise.bin",
        "no curve": None,
        "short": good.replace(keep=np.arange(48) < 4),
        "one night": good.replace(time=np.full(48, 58000.0)),
        "lens": good.replace(image=["A", "A", "B", "B"] * 12),
        "overflow": good.replace(value=good.value * 1e200, unit="flux"),
        "good": good,
    }
    rows = jaxdrw.fit_many(objects)
    assert rows["status"].tolist() == [
        *["unreadable"] * 3,
        *("too_few_points", "unsuitable", "unsuitable", "failed", "ok"),
    ]
    assert (rows["message"][:-1].str.len() > 20).all()
    assert rows["log10_tau_g"][:-1].isna().all() and not rows["converged"][:-1].any()
    assert rows["n"].tolist() == [0, 0, 0, 4, 48, 48, 48, 48]
    assert rows["log10_tau_g"].iloc[-1] == pytest.approx(table["log10_tau_g"][0], abs=1e-5)


def test_an_unconverged_fit_is_not_ok(monkeypatch):
    optimise = batches.Optimiser.__call__

    def stalled(*arguments):
        return [
            (data, mode._replace(estimate=mode.estimate._replace(converged=False)))
            for data, mode in optimise(*arguments)
        ]

    monkeypatch.setattr(batches.Optimiser, "__call__", stalled)
    row = jaxdrw.fit_many([curve(0)]).iloc[0]
    assert row["status"] == "not_converged" and row["flag_not_converged"] and not row["converged"]
    assert not row["variable"]
    assert "did not converge" in row["message"]


def test_an_empty_catalogue_gives_an_empty_table(tmp_path):
    rows = jaxdrw.fit_many([], out=tmp_path / "none.parquet")
    assert rows.empty and {"id", "status", "message", "n"} <= set(rows)
    assert jaxdrw.survey.read_table(tmp_path / "none.parquet").empty


def test_input_is_read_only_a_few_tasks_ahead(monkeypatch, table):
    read, ahead, optimise = [], [], batches.Optimiser.__call__

    def stream():
        for index in range(400):
            read.append(index)
            yield index, None

    def watched(*arguments):
        ahead.append(len(read) - 32 * len(ahead))
        return optimise(*arguments)

    monkeypatch.setattr(batches.Optimiser, "__call__", watched)
    assert len(jaxdrw.fit_many(stream(), workers=1, batch_size=32)) == 400
    assert max(ahead) <= 3 * 32


def test_other_lengths_and_counts_compile_nothing(table, compilations):
    with compilations() as seen:
        rows = jaxdrw.fit_many([curve(1, points=points) for points in (5, 40, 70, 200, 500)])
    assert seen == [] and (rows["status"] == "ok").all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "em"}, "method"),
        ({"workers": 0}, "workers"),
        ({"batch_size": 0}, "batch_size"),
        ({"draws": 100}, "an option of NUTS"),
        ({"overwrite": True}, "stored table"),
        ({"seed": -1}, "seed"),
        ({"client": "tcp://127.0.0.1:1"}, "Client"),
        ({"model": "quasar"}, "DRW"),
        ({"out": "table.txt"}, ".parquet or .csv"),
        ({"out": "no/such/folder/table.parquet"}, "no folder"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(jaxdrw.InputError, match=message):
        jaxdrw.fit_many([curve(0)], **options)


@pytest.mark.parametrize("step", ["jaxdrw.survey.rows.of_fits", "jaxdrw.io.catalogue.Entry.load"])
def test_a_fault_in_the_code_is_raised_and_is_no_row(step, monkeypatch):
    monkeypatch.setattr(step, lambda *_, **__: {}["sigma"])
    with pytest.raises(KeyError, match="at the object q7"):
        jaxdrw.fit_many({"q7": curve(0)})
