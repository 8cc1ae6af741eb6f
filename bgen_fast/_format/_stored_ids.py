"""The ids of a file's sample block, byte for byte."""

import numpy as np

from bgen_fast._format._data import DataFile
from bgen_fast._native.texts import split_prefixed
from bgen_fast._texts import Texts


def stored_ids(data: DataFile) -> Texts:
    """Not recoded as UTF-8. The block must be one that `SampleIds` has read."""
    start = data.start.sample_block + 8
    content = np.frombuffer(data.read_up_to(start, data.first_variant - start), np.uint8)
    return Texts(content, *split_prefixed(content, data.header.n_samples))
