"""The size that a classic NetCDF file must have. The library reads zeros past a cut-off end."""

import math
from collections.abc import Iterator
from typing import IO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def declared_size(file: IO[bytes]) -> int:
    """Where the last value ends, by the header of a CDF-1, CDF-2 or CDF-5 file."""
    version = _number(file, 4) % 256
    width = 8 if version == 5 else 4  # the bytes of each count
    records = _number(file, width)
    records = 0 if records == 256**width - 1 else records  # a stream does not say
    lengths = [_number(file, width) for _ in _named_entries(file, width)]
    _skip_attributes(file, width)
    variables = []  # each one's offset, its bytes in all or in one record, and if it has records
    for _ in _named_entries(file, width):
        shape = [lengths[_number(file, width)] for _ in range(_number(file, width))]
        _skip_attributes(file, width)
        size = _TYPE_BYTES[_number(file, 4)] * math.prod(filter(None, shape))
        _number(file, width)  # the same size, padded, and wrong above 4 GiB
        variables.append((_number(file, 4 if version == 1 else 8), size, 0 in shape))
    in_record = [size for _, size, is_record in variables if is_record]
    stride = sum(in_record) if len(in_record) == 1 else sum(map(_padded, in_record))
    ends = (
        begin + size + (records - 1) * stride * is_record
        for begin, size, is_record in variables
        if records or not is_record
    )
    return max(ends, default=0)


def _padded(size: int) -> int:
    return size + -size % 4


def _number(file: IO[bytes], size: int) -> int:
    if len(content := file.read(size)) < size:
        raise EOFError("the header is incomplete")
    return int.from_bytes(content, "big")


def _named_entries(file: IO[bytes], width: int) -> Iterator[None]:
    """Walk a list of dimensions, attributes or variables, and stop after each one's name."""
    _number(file, 4)  # the tag of the list
    for _ in range(_number(file, width)):
        file.seek(_padded(_number(file, width)), 1)
        yield


def _skip_attributes(file: IO[bytes], width: int) -> None:
    for _ in _named_entries(file, width):
        item_bytes = _TYPE_BYTES[_number(file, 4)]
        file.seek(_padded(_number(file, width) * item_bytes), 1)
