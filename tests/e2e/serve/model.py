"""Makes seeded requests through libnbd, holds each answer to a model, and saves the model."""

import random
import sys
from pathlib import Path

import nbd  # type: ignore[import-not-found,import-untyped,unused-ignore]


def connect(uri: str, *, structured: bool) -> nbd.NBD:
    handle = nbd.NBD()
    handle.set_uri_allow_local_file(True)
    handle.set_request_structured_replies(structured)
    handle.add_meta_context(nbd.CONTEXT_BASE_ALLOCATION)
    handle.connect_uri(uri)
    assert handle.get_structured_replies_negotiated() == structured
    return handle


def check_status(handle: nbd.NBD, expected: bytearray, offset: int, flags: int) -> None:
    entries: list[int] = []
    handle.block_status(len(expected), offset, lambda *reply: entries.extend(reply[2]), flags)
    assert len(entries) == 2 if flags else len(entries) >= 2
    position = 0
    for length, state in zip(entries[::2], entries[1::2], strict=True):
        assert length > 0
        assert not state or expected[position : position + length] == bytes(length)
        position += length
    assert position <= len(expected)


def main(uri: str, result: Path) -> None:
    rng = random.Random(1)
    handles = [connect(uri, structured=True), connect(uri, structured=False)]
    size = handles[0].get_size()
    model = bytearray(handles[0].pread(size, 0))
    for _ in range(600):
        handle = rng.choice(handles)
        length = rng.randint(1, rng.choice([600, 20_000, 600_000]))
        offset = min(rng.randrange(size), size - length)
        span = slice(offset, offset + length)
        fua = nbd.CMD_FLAG_FUA if rng.random() < 0.1 else 0
        match rng.choice(["read", "read", "write", "write", "zero", "trim", "status", "cache"]):
            case "read":
                assert handle.pread(length, offset) == model[span]
            case "write":
                model[span] = rng.randbytes(length)
                handle.pwrite(model[span], offset, fua)
            case "zero":
                how = rng.choice([0, nbd.CMD_FLAG_NO_HOLE, nbd.CMD_FLAG_FAST_ZERO])
                handle.zero(length, offset, how | fua)
                model[span] = bytes(length)
            case "trim":
                handle.trim(length, offset, fua)
                model[span] = handle.pread(length, offset)
            case "status":
                check_status(handles[0], model[span], offset, rng.choice([0, nbd.CMD_FLAG_REQ_ONE]))
            case _:
                handle.cache(length, offset)
    assert handles[0].pread_structured(size, 0, lambda *_: 0, nbd.CMD_FLAG_DF) == model
    for handle in handles:
        handle.shutdown()
    result.write_bytes(model)


main(sys.argv[1], Path(sys.argv[2]))
