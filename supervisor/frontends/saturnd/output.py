"""What is kept of a run's output: all of it, or else its start and its end."""

# Most clients take a string in one read(), so the reply, with its 6-byte header, must fit the
# largest pipe that a user can have.
MAX_OUTPUT = (1 << 20) - 6
_START = MAX_OUTPUT // 2
_GAP = b"\n[saturnd: dropped %d bytes here]\n"
_ROOM_FOR_GAP = len(_GAP) + 20


class KeptOutput:
    """One stream."""

    def __init__(self) -> None:
        self.size = 0
        self._data = bytearray()

    def add(self, chunk: bytes) -> None:
        self.size += len(chunk)
        self._data += chunk
        if len(self._data) > 2 * MAX_OUTPUT:
            del self._data[_START : _START - MAX_OUTPUT]

    def add_line(self, text: str) -> None:
        start = "\n" if self._data and not self._data.endswith(b"\n") else ""
        self.add(f"{start}{text}\n".encode(errors="backslashreplace"))

    @property
    def dropped(self) -> int:
        return self.size - MAX_OUTPUT + _ROOM_FOR_GAP if self.size > MAX_OUTPUT else 0

    def value(self) -> bytes:
        if not self.dropped:
            return bytes(self._data)
        end = self._data[_START + _ROOM_FOR_GAP - MAX_OUTPUT :]
        return b"".join([self._data[:_START], _GAP % self.dropped, end])


def end_of(data: bytes, size: int) -> str:
    """As text that an environment variable can hold."""
    text = data[-size:].replace(b"\0", b"").decode(errors="replace").rstrip()
    return f"...{text}" if len(data) > size else text
