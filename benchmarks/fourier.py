"""Light curves from a power spectrum by Fourier synthesis, which shares no code with the models."""

from __future__ import annotations

import numpy as np

import jaxdrw

_LONGER = 16  # baselines that are synthesised, so that slow variations leak in as they really do
_STEPS = 2**18


def bending(frequency: np.ndarray, low: float, high: float, bend_period: float) -> np.ndarray:
    x = frequency * bend_period
    return x**-low / (1 + x ** (high - low))


def synthesised(
    rng: np.random.Generator,
    like: jaxdrw.LightCurve,
    shape: tuple[float, float, float],
    rms: float,
    rho: float = 0.95,
) -> jaxdrw.LightCurve:
    """New values for a curve's rows, after Timmer & König (1995).

    `shape` is the two slopes and the bend's period. `rms` counts the periods up to the baseline,
    and is 15% lower in each further band.
    """
    k, time = len(like.bands), like.time - like.time[0]
    step = _LONGER * time[-1] / _STEPS
    frequency = np.fft.rfftfreq(_STEPS, step)[1:]
    power = bending(frequency, *shape)
    power *= rms**2 / power[frequency >= 1 / time[-1]].sum()
    common, *own = rng.normal(size=(1 + k, len(power), 2)) @ [1, 1j]
    noise = np.sqrt(rho) * common + np.sqrt(1 - rho) * np.array(own)
    curves = np.fft.irfft(np.pad(np.sqrt(power) * noise, ((0, 0), (1, 0)))) * _STEPS / 2
    signal = curves[like.band_index, np.rint(time / step).astype(int)] * 0.85**like.band_index
    return like.replace(value=20 + signal + like.error * rng.normal(size=len(like)))
