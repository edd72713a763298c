# The public names. lazy-loader reads this file, and imports each name when it is first used.

from ._bands import coherence as coherence
from ._bands import correlations as correlations
from ._bands import cross_correlation as cross_correlation
from ._bands import parameters as parameters
from ._curves import curves as curves
from ._curves import overview as overview
from ._spectra import power_spectrum as power_spectrum
from ._spectra import structure_function as structure_function
from ._spectrum import spectrum as spectrum
from ._tasks import aligned as aligned
from ._tasks import centroids as centroids
from ._tasks import flux_flux as flux_flux
from ._tasks import frequency_lags as frequency_lags
from ._tasks import lags as lags
from ._tasks import scan as scan
from ._tasks import search as search
from ._tasks import signal as signal
from ._tasks import survey as survey
from ._tasks import transfer_functions as transfer_functions

__all__: list[str]
