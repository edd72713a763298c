"""The lengths to which light curves are padded."""

import numpy as np

from jaxdrw.models.data import padded_length


def test_padding_wastes_little_and_takes_few_lengths():
    rows = np.arange(1, 20_000)
    padded = np.array([padded_length(int(n)) for n in rows])
    assert (padded >= rows).all() and (np.diff(padded) >= 0).all()
    assert (padded < 1.5 * rows)[rows > 64].all() and (padded < 1.25 * rows)[rows > 2048].all()
    assert list(np.unique(padded[:256])) == [64, 96, 128, 192, 256]
    assert list(np.unique(padded[2048:4096])) == [2560, 3072, 3584, 4096]
