"""A small survey of each task, as the commands that the releases ran."""

from pathlib import Path

from tests.released import curves


def quasars(count):
    return [curves.quasar(100 + number, "gr") for number in range(count)]


def lenses():
    return [curves.lensed(points=180, seed=seed) for seed in (2, 4)]


def campaigns():
    return [curves.echoed(points=220, seed=seed) for seed in (3, 5)]


SEARCH, FITS = "--simulations 32", "--task fit --batch-size 4"
# Each survey's objects, which are more than a worker takes at once, and its options.
SURVEYS = {
    "fit": (lambda: quasars(6), FITS),
    "fit_plain": (lambda: quasars(6), f"{FITS} --plain"),
    "fit_pooled": (lambda: quasars(6), f"{FITS} --priors pooled"),
    "delay": (lenses, "--task delay --window -30 30"),
    "lag": (campaigns, "--task lag --window -15 20"),
    "period": (lambda: [*quasars(4), curves.periodic()], f"--task period {SEARCH}"),
    "flare": (lambda: [*quasars(4), curves.flaring()], f"--task flare {SEARCH}"),
    "change": (lambda: [*quasars(4), curves.fading()], f"--task change {SEARCH}"),
    "population": (lambda: quasars(8), "--batch-size 4 --chains 2 --warmup 30 --draws 20"),
}


def prepare(name):
    """Write a survey's input in the working folder, and return the command for NAME.parquet."""
    if name == "fits":  # the first release's only survey
        return ["survey", str(curves.write_survey(Path("curves"), 72)), "--out", "fits.parquet"]
    make, options = SURVEYS[name]
    (folder := Path("curves")).mkdir()
    wavelengths = {"g": 4800.0, "r": 6300.0} if name.startswith("fit") else None
    for number, lc in enumerate(objects := make()):
        curves.write(lc, folder / f"q{number:02}.csv", wavelengths)
    command = f"survey curves --out {name}.parquet"
    if name == "population":
        curves.catalogue(len(objects)).to_csv("catalogue.csv", index=False)
        command = f"population curves --catalogue catalogue.csv --likelihoods {name}.parquet"
    return f"{command} {options} --workers 1".split()
