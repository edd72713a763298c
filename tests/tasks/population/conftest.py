import pytest

import jaxdrw
from tests.population_cases import OPTIONS, simulated


@pytest.fixture(scope="session")
def sample():
    """Light curves by id, and their catalogue."""
    return simulated(120)


@pytest.fixture(scope="session")
def saved(sample, tmp_path_factory):
    """A population, and the file that it wrote."""
    out = tmp_path_factory.mktemp("population") / "population.nc"
    return jaxdrw.fit_population(*sample, **OPTIONS, out=out), out
