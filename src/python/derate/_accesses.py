"""Memory accesses from NumPy arrays, by which any simulator in Python is a source."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from . import _native
from ._errors import refusal

if TYPE_CHECKING:
    from types import TracebackType

    import numpy as np
    from numpy.typing import ArrayLike, NDArray
    from typing_extensions import Self

# Each function imports NumPy itself, so that the program starts without it.


class Accesses:
    """Memory accesses in the order in which they took effect, as the columns of a CSV trace.

    Each column is an array, a list, or one value for all accesses. So `Accesses(**frame)` takes a
    pandas frame that has these columns.

    Args:
        time_ns: When each took effect. Fractions are rounded to picoseconds.
        time_ps: The same in picoseconds. Give one of the two.
        op: `"R"`, `"W"`, `"F"` (fetch), `"preload"` or another word of a CSV trace.
        write: In place of `op`: true for a write, and false for a read.
        address: The first byte of each.
        size: The bytes of each.
        task: The name of the task that made each, or its place in `task_names`.
        task_names: The names for the numbers in `task`. This is quicker than an array of text.
        job: A change in this value starts the task's next job.
    """

    def __init__(
        self,
        *,
        time_ns: ArrayLike | None = None,
        time_ps: ArrayLike | None = None,
        op: ArrayLike | None = None,
        write: ArrayLike | None = None,
        address: ArrayLike,
        size: ArrayLike,
        task: ArrayLike = "",
        task_names: Sequence[str] | None = None,
        job: ArrayLike = 0,
    ) -> None:
        import numpy as np

        if (time_ns is None) == (time_ps is None) or (op is None) == (write is None):
            raise TypeError("give one of `time_ns` and `time_ps`, and one of `op` and `write`")
        columns = {"address": _whole("address", address), "size": _whole("size", size)}
        if time_ns is None:
            columns["time_ps"] = _picoseconds("time_ps", time_ps, 1)
        else:
            columns["time_ns"] = _picoseconds("time_ns", time_ns, 1000)
        if op is None:
            op_names, columns["write"] = ["R", "W"], _whole("write", write, most=1)
        else:
            op_names, columns["op"] = _numbered("op", op)
        if task_names is None:
            task_names, columns["task"] = _numbered("task", task)
        else:
            columns["task"] = _whole("task", task, most=len(task_names) - 1)
        columns["job"] = _whole("job", job)

        shapes = {name: column.shape for name, column in columns.items() if column.ndim}
        if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
            raise refusal(
                f"the columns have the shapes {shapes}",
                "give each one value for every access, or a single value for all",
            )
        shape = next(iter(shapes.values()), (1,))
        self._address, self._size, self._time_ps, self._op, self._task, self._job = (
            np.broadcast_to(column, shape) for column in columns.values()
        )
        self._op_names, self._task_names = op_names, list(task_names)

    def __len__(self) -> int:
        return len(self._address)


class TraceWriter:
    """Writes accesses to a trace file as they come, for a run that is too long to keep in memory.

        with derate.TraceWriter("run.trace") as trace:
            trace.write(accesses)

    The file appears when the block ends, unless it ends in an exception. Give it to `Study.load`,
    or to the program's `--trace`. A name that ends in `.gz` or `.zst` compresses it.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self._writer = _native.TraceWriter(path)

    def write(self, accesses: Accesses) -> None:
        """Appends accesses. After an error the trace is closed, and no file appears."""
        if not isinstance(accesses, Accesses):
            self._writer.discard()
            raise TypeError(f"expected `derate.Accesses`, found `{type(accesses).__name__}`")
        self._writer.write(accesses)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if kind is None:
            self._writer.finish()
        else:
            self._writer.discard()


def _array(name: str, values: Any) -> NDArray[Any]:
    import numpy as np

    if np.ma.is_masked(values):
        raise refusal(f"`{name}` has masked values", "leave those accesses out, or fill them in")
    array = np.asarray(values)
    # NumPy makes floats of a list whose integers do not all fit one signed or unsigned type.
    is_list = isinstance(values, list | tuple) and array.dtype.kind == "f"
    if is_list and all(isinstance(value, int | np.integer) for value in values):
        return np.array(values, dtype=object)
    return array


def _check(name: str, values: NDArray[Any], is_right: Any, wanted: str) -> None:
    import numpy as np

    wrong = np.flatnonzero(~np.asarray(is_right, dtype=bool))
    if wrong.size:
        place = f"{name}[{wrong[0]}]" if values.ndim else name
        raise refusal(f"`{place}` is {values.item(int(wrong[0]))!r}", f"give {wanted}")


def _whole(name: str, values: Any, most: int = 2**64 - 1) -> NDArray[np.uint64]:
    """A column of whole numbers. Floats are refused, since they may have lost an address's end."""
    import numpy as np

    array, wanted = _array(name, values), f"integers from 0 to {most}"
    if array.dtype.kind == "O":
        is_whole = [isinstance(it, int | np.integer) and 0 <= int(it) <= most for it in array.flat]
        _check(name, array, is_whole, wanted)
    elif array.size and array.dtype.kind not in "biu":
        raise refusal(f"`{name}` has the type {array.dtype}", f"give {wanted}")
    elif array.dtype.kind == "i":
        _check(name, array, array >= 0, wanted)
    column = array.astype(np.uint64)
    _check(name, array, (column <= np.uint64(max(most, 0))) & (most >= 0), wanted)
    return column


def _picoseconds(name: str, values: Any, scale: int) -> NDArray[np.uint64]:
    import numpy as np

    array, most = _array(name, values), 2**62 // scale
    if array.dtype.kind != "f":
        return np.asarray(_whole(name, array, most) * np.uint64(scale))
    array = array.astype(np.float64)
    _check(name, array, (array >= 0) & (array <= most), f"times from 0 to {most}")
    return np.asarray(np.rint(array * scale).astype(np.uint64))


def _numbered(name: str, values: Any) -> tuple[list[str], NDArray[np.uint64]]:
    """A column of names, as its distinct names and each row's place among them."""
    import numpy as np

    array = _array(name, values)
    if array.dtype.kind == "O":
        is_name = [isinstance(it, str | int | np.integer) for it in array.flat]
        _check(name, array, is_name, "text")
        array = array.astype(str)
    elif array.size and array.dtype.kind not in "iuUST":
        raise refusal(f"`{name}` has the type {array.dtype}", "give text")
    names, places = np.unique(array, return_inverse=True)
    texts = [it.decode() if isinstance(it, bytes) else str(it) for it in names.tolist()]
    return texts, places.reshape(array.shape).astype(np.uint64)
