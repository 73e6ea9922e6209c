"""The compression codecs of Avro. None unpacks more than it is allowed to."""

import bz2
import importlib
import lzma
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Final

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

BLOCK_BYTES_MAX: Final = 64 << 20  # writers make blocks of 16 to 64 KiB unless told otherwise

Unpack = Callable[[bytes], bytes]

_XZ_MEMORY_MAX: Final = 256 << 20  # `xz -9` needs 65 MiB


def unpacker(codec: str) -> Unpack:
    """It raises `BadInputError` for a block that is too large, and anything at all for a damaged one."""
    ours: dict[str, Unpack] = {
        "null": bytes,
        "deflate": partial(_streamed, partial(zlib.decompressobj, -zlib.MAX_WBITS)),
        "snappy": _snappy,
        "bzip2": partial(_streamed, bz2.BZ2Decompressor),
        "xz": partial(_streamed, partial(lzma.LZMADecompressor, memlimit=_XZ_MEMORY_MAX)),
    }
    if codec == "zstandard":
        return partial(_streamed, _zstd_module().ZstdDecompressor)
    if codec not in ours:
        cure = f"write it again with one of {', '.join(ours)} or zstandard"
        raise BadInputError("", f"has the Avro codec {shown(codec)}; {cure}")
    return ours[codec]


def too_large() -> BadInputError:
    return BadInputError("", f"an Avro block may have at most {BLOCK_BYTES_MAX:,} bytes, packed or unpacked")


def _zstd_module() -> Any:
    for name in ("compression.zstd", "backports.zstd"):
        with suppress(ImportError):
            return importlib.import_module(name)
    raise BadInputError(
        "", "has the Avro codec zstandard, which needs Python 3.14 or `pip install backports.zstd`"
    )


def _streamed(new_decompressor: Callable[[], Any], packed: bytes) -> bytes:
    decompressor = new_decompressor()
    data: bytes = decompressor.decompress(packed, BLOCK_BYTES_MAX + 1)
    if len(data) > BLOCK_BYTES_MAX:
        raise too_large()
    if not decompressor.eof:
        raise ValueError("the block ends early")
    return data


def _snappy(packed: bytes) -> bytes:
    """Spark's default, and not in the standard library: a length, literals and copies, then Avro's CRC."""
    at = next(index for index in range(5) if packed[index] < 128) + 1
    length = sum((byte & 127) << 7 * index for index, byte in enumerate(packed[:at]))
    if length > BLOCK_BYTES_MAX:
        raise too_large()
    data, end = bytearray(), len(packed) - 4
    while at < end and len(data) <= length:
        kind, size = packed[at] & 3, packed[at] >> 2
        width = max(size - 59, 0) if kind == 0 else 1 << (kind - 1)
        number = int.from_bytes(packed[at + 1 : at + 1 + width], "little")
        at += 1 + width
        if kind == 0:
            size = (number if width else size) + 1
            data += packed[at : at + size]
            at += size
        elif kind == 1:
            data += _copy(data, (size >> 3) << 8 | number, (size & 7) + 4)
        else:
            data += _copy(data, number, size + 1)
    if len(data) != length or zlib.crc32(data) != int.from_bytes(packed[end:], "big"):
        raise ValueError("the checksum is wrong")
    return bytes(data)


def _copy(data: bytearray, distance: int, size: int) -> bytearray:
    """A copy that is longer than its distance repeats itself."""
    start = len(data) - distance
    return (data[start : start + size] * -(-size // distance))[:size]
