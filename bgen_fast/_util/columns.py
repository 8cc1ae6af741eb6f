"""What every table of results offers."""

import sys
from collections.abc import Iterator
from dataclasses import fields
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from bgen_fast._docstrings import documented
from bgen_fast._util.optional import optional_module

if TYPE_CHECKING:
    import pandas


class _Rows(np.ndarray[Any, Any]):
    """A matrix that pyarrow takes as a column of lists."""

    def __arrow_array__(self, type: object = None) -> Any:
        return sys.modules["pyarrow"].array(list(np.asarray(self)), type)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)


@documented
class Columns:
    """Attributes that are numpy columns of one length. `dict(table)` suits polars and pyarrow."""

    def keys(self) -> tuple[str, ...]:
        """List the names of the columns.

        {keys}

        Examples
        --------
        {example_file}
        >>> bgen.sample_qc().keys()
        ('sample_id', 'n_called', 'missing_rate', 'n_het', 'heterozygosity')
        """
        return tuple(field.name for field in fields(cast(Any, self)))

    def __len__(self) -> int:
        return len(getattr(self, self.keys()[0]))

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.keys():
            raise KeyError(f"there is no column {name!r}; there are {', '.join(self.keys())}")
        column: NDArray[Any] = getattr(self, name)
        # Data frames do not take numpy's variable-width strings.
        if column.dtype.kind == "T":
            return column.astype(object)
        return column.view(_Rows) if column.ndim == 2 else column

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self):,} rows of {', '.join(self.keys())}>"

    def to_pandas(self) -> "pandas.DataFrame":
        """Convert the table to a pandas DataFrame. It needs the ``pandas`` extra.

        Returns
        -------
        pandas.DataFrame
            A column ``x`` with two dimensions becomes the columns ``x_0``, ``x_1`` and so on.

        Examples
        --------
        {example_file}
        >>> bgen.stats().to_pandas()[["n_called", "frequency"]]
           n_called  frequency
        0       3.0       0.50
        1       2.0       0.25
        """
        columns: dict[str, NDArray[Any]] = {}
        for name in self:
            column = getattr(self, name)
            if column.ndim == 2:
                columns |= {f"{name}_{k}": part for k, part in enumerate(column.T)}
            else:
                columns[name] = column.astype(object) if column.dtype.kind in "UT" else column
        frame: pandas.DataFrame = optional_module("pandas", "pandas").DataFrame(columns)
        return frame
