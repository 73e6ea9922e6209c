"""The bytes of `Engine.save`: a header, the SHA-256 of the header and the body, and the body.

The body is compressed with zlib. In format 1 its first line is JSON, with what the library keeps beside the
engine. The other lines are the engine's state, as in a partition's snapshot.
"""

import hashlib
import io
import json
import struct
import zlib
from typing import Final, NamedTuple

from riskfuse._files.meo_orders import MeoOrders
from riskfuse.processors import saved_state, versions
from riskfuse.processors.engine import Engine
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

FORMAT: Final = 1
STATE_BYTES_MAX: Final = 1 << 30  # before compression

_MAGIC: Final = b"riskfuse"
_HEADER: Final = struct.Struct(">8sHHQ")  # the magic, the format, the rules version, the state's length
_BODY: Final = _HEADER.size + hashlib.sha256().digest_size


class Saved(NamedTuple):
    engine: Engine
    orders: MeoOrders
    applied: int


def to_bytes(saved: Saved) -> bytes:
    own = json.dumps({"applied": saved.applied, "meo_orders": saved.orders.rows()}).encode() + b"\n"
    state = b"".join([own, *saved_state.save(saved.engine)])
    _check_size(len(state))
    header, body = (
        _HEADER.pack(_MAGIC, FORMAT, saved.engine.rules.version, len(state)),
        zlib.compress(state, 1),
    )
    return header + hashlib.sha256(header + body).digest() + body


def from_bytes(data: bytes) -> Saved:
    """Raises `BadInputError` unless the data is whole, and was saved by this release or an earlier one."""
    lines = io.BytesIO(_state_in(data))
    try:
        own = json.loads(lines.readline())
        engine = saved_state.load(lines, versions.latest())
        return Saved(engine, MeoOrders(own["meo_orders"]), int(own["applied"]))
    except Exception as error:  # rows that `save` did not write can fail in any way
        raise _refused(f"holds no state that this release can read ({type(error).__name__})") from None


def _state_in(data: bytes) -> bytes:
    if not isinstance(data, (bytes, bytearray, memoryview)):
        raise _refused(f"must be the bytes that Engine.save returned, not {shown(type(data).__name__)}")
    if data[: len(_MAGIC)] != _MAGIC:
        raise _refused("does not begin as the bytes of Engine.save do")
    if len(data) < _BODY:
        raise _refused("is cut short")
    _, version, rules, length = _HEADER.unpack_from(data)
    if version != FORMAT:
        raise _refused(f"has format {version}, and this release reads format {FORMAT}; upgrade riskfuse")
    _check_size(max(length, len(data)))
    digest, body = hashlib.sha256(data[: _HEADER.size]), memoryview(data)[_BODY:]
    digest.update(body)
    if digest.digest() != data[_HEADER.size : _BODY]:
        raise _refused("is damaged or cut short, as its checksum does not match")
    if rules not in versions.VERSIONS:
        raise _refused(f"was saved under rules version {rules}, which this release lacks; upgrade riskfuse")
    unpacker = zlib.decompressobj()
    try:
        state = unpacker.decompress(body, length + 1)
    except zlib.error as error:
        raise _refused(f"is damaged: {error}") from None
    if len(state) != length or not unpacker.eof:
        raise _refused(f"does not unpack to the {length:,} bytes that it states")
    return state


def _check_size(length: int) -> None:
    if length > STATE_BYTES_MAX:
        raise _refused(f"may hold at most {STATE_BYTES_MAX:,} bytes, not {length:,}")


def _refused(cause: str) -> BadInputError:
    return BadInputError("saved state", cause)
