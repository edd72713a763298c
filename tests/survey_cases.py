"""Small catalogues that the survey tests share, and so share compiled programs."""

import numpy as np
import pandas as pd

import jaxdrw

DEFAULT = jaxdrw.DRW()


def curve(seed, bands="gr", points=24):
    """A walk that the bands mostly share, drawn in NumPy so that nothing is compiled."""
    rng = np.random.default_rng(seed)
    time = 58000 + np.sort(rng.uniform(0, 2000, points))
    decay = np.exp(-np.diff(time, prepend=-np.inf) / 150)
    kicks = 0.8 * rng.normal(size=(points, 1)) + 0.6 * rng.normal(size=(points, len(bands)))
    walk, state = [], 0.0
    for a, kick in zip(decay, kicks, strict=True):
        walk.append(state := a * state + 0.15 * np.sqrt(1 - a**2) * kick)
    value = 20 + np.ravel(walk) + 0.02 * rng.normal(size=kicks.size)
    band = np.tile(list(bands), points)
    return jaxdrw.LightCurve(time.repeat(len(bands)), value, np.full(len(band), 0.02), band=band)


def curves(count):
    return {100 + seed: curve(seed) for seed in range(count)}


def as_frame(lc):
    return pd.DataFrame({"mjd": lc.time, "mag": lc.value, "magerr": lc.error, "band": lc.band})


def long_table(catalogue):
    parts = [as_frame(lc).assign(object_id=id) for id, lc in catalogue.items()]
    return pd.concat(parts, ignore_index=True)


def write_folder(catalogue, folder):
    folder.mkdir()
    for id, lc in catalogue.items():
        as_frame(lc).to_csv(folder / f"{id}.csv", index=False)
    return folder


def assert_same_fits(first, second):
    """The same objects with the same results, to well within the survey's stated tolerance."""
    first, second = (
        table.drop(columns=["notes", "checksum"]).set_index("id").sort_index()
        for table in (first, second)
    )
    pd.testing.assert_frame_equal(first, second, rtol=0, atol=1e-5)


def assert_row_is_fit(row, fit, *, atol=2e-3):
    """Every estimate, error and warning of a single fit is in its row."""
    assert row["status"] == "ok" and fit.converged
    for name, numbers in fit.summary().iterrows():
        column = name.replace("[", "_").replace(",", "_").removesuffix("]")
        np.testing.assert_allclose(row[column], numbers["median"], rtol=0, atol=atol)
        np.testing.assert_allclose(row[f"{column}_sd"], numbers["sd"], rtol=0.03)
        for end in {"lower", "upper"} if f"{column}_lower" in row else ():
            np.testing.assert_allclose(row[f"{column}_{end}"], numbers[end], atol=max(atol, 0.02))
    for name, verdict in fit.verdicts.items():
        np.testing.assert_allclose(float(row[name]), verdict, atol=0.05)
    assert set(row["flags"].split()) == set(fit.flags)
    assert all(row[f"flag_{flag}"] for flag in fit.flags)
