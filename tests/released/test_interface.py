"""Every released name, argument and flag still works. Additions are welcome."""

import pytest

import jaxdrw
from tests.released import interface, record, saved

NAMES = {release: record.read(release, "names") for release in record.RELEASES}
COMMANDS = {release: record.read(release, "commands") for release in record.RELEASES}
# Surveys, populations, delays and lags may get better default models.
MAY_IMPROVE = {"survey", "population", "delay", "lag"}
MODEL_FLAGS = {"--priors", "--timescale", "--correlation", "--jitter", "--noise", "--offsets"}
MODEL_FLAGS |= {"--response", "--trends"}
FREE_DEFAULTS = dict.fromkeys(("jaxdrw.fit_lags", "jaxdrw.Reverberation"), ("response", "trends"))
FREE_DEFAULTS["jaxdrw.LightCurve"] = ("unit",)  # values may bring their own; see the test below
FREE_DEFAULTS["jaxdrw.plot.parameters"] = ("show",)  # for a walk, None is σ and τ as before
POSITIONAL = "POSITIONAL_OR_KEYWORD"


def broken_arguments(before, now, free=()):
    """The arguments through which a released call would now fail, or mean something else."""
    for place, (name, (kind, default)) in enumerate(before.items()):
        new_kind, new_default = now.get(name, (None, None))
        if (
            new_kind not in ({kind, POSITIONAL} if kind == "KEYWORD_ONLY" else {kind})
            or (kind != "KEYWORD_ONLY" and list(now).index(name) != place)
            or (default not in ("required", new_default) and name not in free)
            or (new_default == "required" != default)
        ):
            yield name
    for name, (kind, default) in now.items():
        if name not in before and default == "required" and not kind.startswith("VAR"):
            yield name


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda a, b=1, new=0, c=2, *more: 0, []),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=3, *, c=2: 0, ["b"]),
        (lambda a, new=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=1, *, c, new: 0, ["c", "new"]),
    ],
)
def test_the_check_tells_a_break_from_an_addition(changed, broken):
    before = interface.arguments(lambda a, b=1, *, c=2: 0)
    assert list(broken_arguments(before, interface.arguments(changed))) == broken


@pytest.mark.parametrize(("release", "name"), [(r, n) for r in NAMES for n in NAMES[r]["names"]])
def test_a_name_takes_the_released_calls(release, name):
    owner, _, short = name.rpartition(".")
    owner, before = interface.find(owner), NAMES[release]["names"][name]
    if hasattr(owner, "__all__"):
        assert short in owner.__all__
    if before is not None:
        now = interface.arguments(interface.find(name))
        assert list(broken_arguments(before, now, FREE_DEFAULTS.get(name, ()))) == []
    else:  # a class, or a property that may since have become a field
        assert hasattr(owner, short) or short in getattr(owner, "__dataclass_fields__", ())


def test_plain_values_are_still_magnitudes():
    assert jaxdrw.LightCurve([1.0, 2.0], [19.0, 19.1], [0.1, 0.1]).unit == "mag"


@pytest.mark.parametrize("release", NAMES)
def test_objects_keep_their_attributes(release):
    examples = saved.examples(record.SECOND)
    for kind, names in NAMES[release]["attributes"].items():
        assert [name for name in names if not hasattr(examples[kind], name)] == []


@pytest.mark.parametrize(("release", "command"), [(r, c) for r in COMMANDS for c in COMMANDS[r]])
def test_a_command_takes_the_released_flags(release, command):
    flags, released = interface.flags(interface.parsers()[command]), COMMANDS[release][command]
    required = {name for name, flag in flags.items() if flag["required"]}
    assert required <= {name for name, flag in released.items() if flag["required"]}
    for name, before in released.items():
        now = flags[name]
        assert now["nargs"] == before["nargs"], name
        assert now["type"] in (before["type"], None), name
        if now["choices"] is not None:
            assert before["choices"] is not None, name
            assert set(before["choices"]) <= set(now["choices"]), name
        # None leaves the choice to the model, and the recorded `fit` commands check what it is.
        if not (name in MODEL_FLAGS and (command in MAY_IMPROVE or now["default"] == "None")):
            assert now["default"] == before["default"], name
