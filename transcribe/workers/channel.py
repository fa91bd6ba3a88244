"""Messages between a worker and its owner. They go by standard streams, which every system hands on."""

import io
import pickle
import struct
from typing import IO, Any

from transcribe.statement.expression import Expr, walk

GREETING = b"transcribe worker\n"  # whatever comes before it was printed as Python started
_LENGTH = struct.Struct("!Q")


def encode(value: Any) -> bytes:
    """A pickle whose expressions stand in a table, operands first, so that deep ones need no recursion."""
    roots: dict[Expr, int] = {}

    class Pickler(pickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            return roots.setdefault(part, id(part)) if type(part) is Expr else None

    Pickler(body := io.BytesIO()).dump(value)
    table = [(id(node), node.op, [*map(id, node.args)], node.name, node.value) for node in walk(roots)]
    return pickle.dumps(table) + body.getvalue()


def decode(message: bytes) -> Any:
    stream = io.BytesIO(message)
    nodes: dict[int, Expr] = {}
    for key, op, args, name, value in pickle.load(stream):
        nodes[key] = Expr(op, tuple(nodes[arg] for arg in args), name, value)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: int) -> Expr:
            return nodes[key]

    return Unpickler(stream).load()


def send(stream: IO[bytes], message: bytes) -> None:
    stream.write(_LENGTH.pack(len(message)))
    stream.write(message)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    """Raises EOFError once the other side has gone."""
    (length,) = _LENGTH.unpack(_exactly(stream, _LENGTH.size))
    return _exactly(stream, length)


def _exactly(stream: IO[bytes], count: int) -> bytes:
    content = stream.read(count)
    if len(content) < count:
        raise EOFError
    return content
