# The public names. lazy-loader reads this file, and imports each name when it is first used.

from ._tasks import short_form as short_form
from .padded import PaddedFit as PaddedFit
from .padded import PaddedPosterior as PaddedPosterior
from .padded import fit_padded as fit_padded
from .padded import pad as pad
from .padded import sample_padded as sample_padded
from .partitions import PartitionFitter as PartitionFitter
from .storage import read_table as read_table
