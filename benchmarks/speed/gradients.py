"""What a gradient costs beside a value, for every kind of model."""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import numpy as np

import jaxdrw
from benchmarks.common import best_times, data_path, print_table, quasar
from jaxdrw import CARMA, DHO, DRW, Lens, Reverberation
from jaxdrw.models.model import Model
from jaxdrw.models.posterior import pack, potential
from jaxdrw.runtime.programs import program

VALUE = program(potential)


@program
def gradient(model: Model, x: Any, given: Any, data: Any) -> Any:
    return jax.value_and_grad(potential, argnums=1)(model, x, given, data)


@program
def start(model: Model, given: Any, data: Any) -> Any:
    return pack(model, model.starts(data).restarts[0], given, data)


def cases() -> dict[str, tuple[Model, jaxdrw.LightCurve]]:
    bands = quasar()
    quad = jaxdrw.read(data_path("lenses/HE0435_Bonvin2016.rdb"))
    line = jaxdrw.read(
        [data_path(f"reverberation/Mrk335_{own}.txt") for own in ("continuum", "hbeta")]
    )
    campaign = jaxdrw.read(data_path("campaigns/Fairall9_swift.csv"))
    return {
        "The paper's `DRW`, five bands": (DRW(priors="paper"), bands),
        "`DRW`": (DRW(), bands),
        "`DHO`": (DHO(), bands),
        "`CARMA(3, 1)`": (CARMA(3, 1), bands),
        "`DRW() + DRW()`": (DRW() + DRW(), bands),
        "Four lensed images, HE0435": (Lens(), quad),
        "Four images of a `DHO`": (Lens(source=DHO()), quad),
        "One echo, Mrk 335": (Reverberation(), line),
        "One echo of a `DHO`": (Reverberation(source=DHO()), line),
        "Five echoes, Fairall 9": (Reverberation(), campaign),
        "Five gamma echoes": (Reverberation().plain(), campaign),
    }


def main() -> None:
    rows = []
    for name, (chosen, lc) in cases().items():
        model = chosen.suited_to(lc)[0]
        data = jax.device_put(model.prepare(lc))
        given = (
            {model.observation.shift_name: np.arange(1.0, len(data.first))}
            if model.observation.shift_name
            else {}
        )
        arguments = jax.device_put((start(model, given, data), given, data))
        # Compiled, so that looking a program up is not in either time.
        calls = {
            own: partial(form.lower(model, *arguments).compile(), model.split()[1], *arguments)
            for own, form in (("value", VALUE), ("gradient", gradient))
        }
        value, both = (1e6 * seconds for seconds in best_times(calls, seconds=1.5).values())
        rows.append([name, len(lc), value, both, both / value])
    print_table(["Model", "Points", "Value (µs)", "With its gradient (µs)", "Ratio"], rows)


if __name__ == "__main__":
    main()
