# The public names. lazy-loader reads this file, and imports each name when it is first used.

from ._tasks import PaddedFit as PaddedFit
from ._tasks import PaddedPosterior as PaddedPosterior
from ._tasks import PartitionFitter as PartitionFitter
from ._tasks import fit_padded as fit_padded
from ._tasks import pad as pad
from ._tasks import sample_padded as sample_padded
from ._tasks import short_form as short_form
from .storage import read_table as read_table
