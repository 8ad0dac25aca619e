"""The α2's frames, from docs/protocol.md. It shares no code with the gateway or the simulator."""

import struct

SHORT, LONG = 0x40, 0x41
LINE_CHECK, COMPLETE = 0x05, 0x21
READ, WRITE = 0x00, 0x01
CW, AI = 0x69, 0x61


def size(start: bytes) -> int:
    """The size of the frame that begins with these three bytes."""
    if start[0] != 0x02 or start[2] not in (SHORT, LONG):
        raise ValueError(f"not the start of a frame: {start.hex(' ')}")
    return 2 + start[1] + (3 if start[2] == LONG else 0)


def is_short(frame: bytes, code: int) -> bool:
    return frame[2] == SHORT and frame[4] == code


def data(frame: bytes, command: int) -> bytes | None:
    """The bytes after the count, or None unless this is a long frame with that command."""
    if frame[2] != LONG or frame[4] != command:
        return None
    if frame[-3:] != struct.pack("<BH", 0x03, sum(frame[2:-3])):
        raise ValueError(f"a wrong sum: {frame.hex(' ')}")
    return frame[6:-3]


def written(request: bytes) -> list[tuple[int, int]]:
    """The number and the value of each CW that a request writes."""
    is_harmless = is_short(request, LINE_CHECK) or data(request, READ) is not None
    if is_harmless:
        return []
    items = list(struct.iter_unpack("<BHh", data(request, WRITE) or b""))
    if not items or any(area != CW for area, _, _ in items):
        raise ValueError(f"a command that no client has asked for: {request.hex(' ')}")
    return [(number, value) for _, number, value in items]


def read(request: bytes, reply: bytes) -> list[tuple[int, int]]:
    """The number and the value of each CW in the reply to a read."""
    addresses, values = data(request, READ), data(reply, READ)
    if addresses is None or values is None:
        return []
    words, offset = [], 0
    for area, number in struct.iter_unpack("<BH", addresses):
        if area == CW:
            words.append((number, struct.unpack_from("<h", values, offset)[0]))
        offset += 2 if area in (CW, AI) else 1
    return words
