"""The kernel that walks Avro bytes by a plan and keeps a few numbers; `plan` writes the plans.

A long Rubin alert holds 50,000 values, of which a tenth are wanted. A general decoder spends its time making Python
objects of the others.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.method.compiled import inlined, strict_kernel

# A step is (operation, argument, column, null). A value goes to the latest row if its argument is 1, else to the first
# row; with column −1 it is not kept. Most fields are a union of null and one type: then `null` is the byte that chooses
# the former, 0 or 2, and else −1. SKIP passes such a field of fixed size, which has `argument` bytes unless it is null.
BOOLEAN, LONG, FLOAT, DOUBLE, BYTES, FIXED, UNION, JUMP, LOOP, ROW, SKIP, END = range(12)
TRUNCATED, INVALID, TOO_MANY_ROWS = -1, -2, -3
MAX_BRANCHES = 64  # so that a union's choice takes one byte
WORD_BYTES = 6  # a float64 holds so many exactly

Bytes = NDArray[np.uint8]


def word(text: str) -> float:
    """The number that stands for a short string in a cell. Longer strings are all −1."""
    return float(int.from_bytes(text.encode(), "little"))


@inlined
def _long(data: Bytes, at: int) -> tuple[int, int]:
    """A zigzag integer and the place after it, which is negative if there is no such integer."""
    bits, shift = np.uint64(0), 0
    while at < len(data) and shift < 64:
        byte = data[np.uint64(at)]
        at += 1
        bits |= np.uint64(byte & 0x7F) << np.uint64(shift)
        if byte < 0x80:
            return np.int64(bits >> np.uint64(1)) ^ -np.int64(bits & np.uint64(1)), at  # type: ignore[return-value]
        shift += 7
    return 0, TRUNCATED if shift < 64 else INVALID


@inlined
def _little_endian(data: Bytes, at: int, size: int) -> Any:
    bits = np.uint64(0)
    for k in range(size):
        bits |= np.uint64(data[np.uint64(at + k)]) << np.uint64(8 * k)
    return bits


@strict_kernel
def walk(
    steps: NDArray[np.int32], data: Bytes, at: int, cells: NDArray[np.float64], places: NDArray[np.int64]
) -> tuple[int, int]:
    """Read one record from `data[at:]`; return the place after it, or a negative failure, and the rows filled.

    Each ROW step starts a row of `cells`, with its argument in the last column and NaN for what is null or absent.
    `places` gets the offset of each value of the first row. Every step but ROW, JUMP and LOOP uses up a byte, and
    there may be no more items than bytes, so the time is linear in the input whatever counts it claims.
    """
    items_left = np.zeros(len(steps) + 1, np.int64)
    allowance, step, row = len(data) - at, 0, -1
    while True:
        k = np.uint64(step)  # unsigned indices spare the test for negative ones
        while steps[k, 0] == SKIP:
            if at >= len(data):
                return TRUNCATED, 0
            branch = data[np.uint64(at)]
            if branch == steps[k, 3]:
                at += 1
            elif branch == 2 - steps[k, 3]:
                at += 1 + steps[k, 1]
            else:
                return INVALID, 0
            k += np.uint64(1)
        operation, argument, column, null = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3]
        step = np.int64(k) + 1  # type: ignore[assignment]
        if at + (null >= 0) > len(data):
            return TRUNCATED, 0
        if null >= 0:
            branch = data[np.uint64(at)]
            at += 1
            if branch == null:
                continue
            if branch != 2 - null:
                return INVALID, 0
        if operation == END:
            return at, row + 1
        start, value, size = at, 0.0, 0
        if operation == UNION:  # a JUMP to each of its branches follows it
            if at == len(data):
                return TRUNCATED, 0
            if data[at] & 1 or data[at] >> 1 >= argument:
                return INVALID, 0
            step = steps[step + (data[at] >> 1), 1]
            at += 1
            continue
        if operation == FLOAT:
            size = 4
        elif operation == BOOLEAN:
            size = 1
        elif operation == DOUBLE:
            size = 8
        elif operation == FIXED:
            size = argument
        elif operation == LONG:
            whole, at = _long(data, at)
            value = float(whole)
        elif operation == BYTES:
            size, at = _long(data, at)
        elif operation == JUMP:
            step = argument
        elif operation == LOOP:
            if items_left[step] == 0:
                count, at = _long(data, at)
                if count < 0:  # the block's size in bytes follows
                    count, at = -count, _long(data, at)[1]
                if not 0 <= count <= allowance:
                    return INVALID, 0
                allowance -= count
                items_left[step] = count
            if items_left[step] == 0:
                step = argument
            else:
                items_left[step] -= 1
        else:
            row += 1
            if row == len(cells):
                return TOO_MANY_ROWS, 0
            for blank in range(cells.shape[1]):
                cells[row, blank] = np.nan
            cells[row, -1] = argument

        if at < 0:
            return at, 0
        if not 0 <= size <= len(data) - at:
            return INVALID if size < 0 else TRUNCATED, 0
        if column >= 0:
            target, cell = np.uint64(row if argument else 0), np.uint64(column)
            if operation == FLOAT:
                value = float(np.uint32(_little_endian(data, at, 4)).view(np.float32))
            elif operation == DOUBLE:
                value = float(np.uint64(_little_endian(data, at, 8)).view(np.float64))
            elif operation == BOOLEAN:  # flags that share a column are joined by "or"
                value = 1.0 if data[np.uint64(at)] or cells[target, cell] == 1 else 0.0
            elif operation == BYTES:
                value = float(_little_endian(data, at, size)) if size <= WORD_BYTES else -1.0
            cells[target, cell] = value
            if target == 0:
                places[cell] = start
        at += size
