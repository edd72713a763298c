"""Small light curves made by NumPy alone, from its frozen generator, and rounded as in a file."""

import numpy as np
import pandas as pd

import jaxdrw

START = 58000.0


def walk(generator):
    """A damped random walk with an RMS of 0.2 and a timescale of 60 d, as a function of time."""
    days, decay = np.arange(-100.0, 700.0), np.exp(-1 / 60)
    path = 0.2 * generator.standard_normal(len(days))
    for day in range(1, len(days)):
        path[day] = decay * path[day - 1] + np.sqrt(1 - decay**2) * path[day]
    return lambda time: np.interp(time, days, path)


def measured(generator, time, signal, **labels):
    error = generator.uniform(0.01, 0.02, len(time))
    value = signal + error * generator.standard_normal(len(time))
    return jaxdrw.LightCurve((START + time).round(2), value.round(4), error.round(4), **labels)


def quasar(seed=1, bands="gri", points=60):
    """Correlated bands from two instruments, with two measurements at one time."""
    generator = np.random.RandomState(seed)
    time, band = generator.uniform(0, 600, points), np.arange(points) % len(bands)
    time[1] = time[0]
    own = np.choose(band, [walk(generator)(time) for _ in bands])
    signal = 19 - 0.3 * band + 0.8 * walk(generator)(time) + 0.6 * own
    instrument = np.where(time < 350, "north", "south")
    return measured(generator, time, signal, band=np.array([*bands])[band], instrument=instrument)


def overlapping(lc):
    """The same points, from two instruments that observed side by side."""
    return lc.replace(instrument=np.where(np.arange(len(lc)) % 3, "north", "south"))


def in_flux(lc):
    flux = 3631e6 * 10 ** (-0.4 * lc.value)
    return lc.replace(value=flux.round(3), error=(0.92 * flux * lc.error).round(3), unit="flux")


def lensed(images="AB", bands="r", points=60, seed=2):
    """Each image follows the one before by 12 d, and drifts against it."""
    generator, row = np.random.RandomState(seed), np.arange(points)
    time, image = generator.uniform(0, 150, points), row % len(images)
    band = row // len(images) % len(bands)
    signal = 19 - 0.3 * band + walk(generator)(time - 12 * image) + image * (0.4 + 2e-4 * time)
    labels = {"band": np.array([*bands])[band], "image": np.array([*images])[image]}
    return measured(generator, time, signal, **labels)


def echoed(bands="gr", points=60, seed=3):
    """Each band follows the one before by 5 d, with a smaller amplitude."""
    generator = np.random.RandomState(seed)
    time, band = generator.uniform(0, 120, points), np.arange(points) % len(bands)
    signal = 17 - 0.3 * band + 0.8**band * walk(generator)(time - 5 * band)
    return measured(generator, time, signal, band=np.array([*bands])[band])


def periodic():
    lc = quasar(7, "gr")
    return lc.replace(value=(lc.value + 0.5 * np.sin(2 * np.pi * lc.time / 23)).round(4))


def flaring():
    age = (lc := quasar(8, "gr")).time - START - 300
    return lc.replace(value=(lc.value - 2 * np.exp(np.minimum(age / 8, -age / 40))).round(4))


def fading():
    lc = quasar(9, "gr")
    return lc.replace(value=(lc.value + np.tanh((lc.time - START - 200) / 20)).round(4))


def with_outlier(lc):
    return lc.replace(value=lc.value + 1.5 * (np.arange(len(lc)) == 31))


def new_points():
    """Two later points of each of the first three quasars. The last is far too bright."""
    points = {"id": ["q00", "q01", "q02"] * 2, "mjd": START + np.repeat([610.0, 625.0], 3)}
    values = {"band": [*"gggrrr"], "mag": [19.0, 19.1, 18.9, 18.7, 18.8, 16.0], "magerr": 0.02}
    return pd.DataFrame(points | values)


def catalogue(objects):
    place = np.arange(objects)
    columns = {"z": 0.5 + place / 10, "mass": np.sin(place).round(2)}
    return pd.DataFrame({"id": [f"q{number:02}" for number in place], **columns})


def write(lc, path, wavelengths=None):
    columns = {"mjd": lc.time, "band": lc.band, "mag": lc.value, "magerr": lc.error}
    if lc.images:
        columns["image"] = lc.image
    if wavelengths:
        columns["wavelength"] = [wavelengths[band] for band in lc.band]
    rows = zip(*columns.values(), strict=True)
    lines = [",".join(columns), *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def write_survey(folder, objects):
    """A file for each object. The second has too few points, so its row is a failure's."""
    folder.mkdir()
    for number in range(objects):
        lc = quasar(100 + number, "gr", 4 if number == 1 else 60)
        write(lc, folder / f"q{number:02}.csv")
    return folder
