"""The fields of the binary header, as the file's revision and byte order define them."""

import struct
from typing import Any

from lrframe_seismic.samples import FORMATS, UNREAD

SIZE = 400
SHORT = 2**16 - 1  # the largest interval or count that a field of two bytes holds
SIGNED_SHORT = 2**15 - 1  # and the largest before revision 2, where these fields have a sign
_FIELDS = {  # name: place, type
    "interval": (16, "H"),
    "samples": (20, "H"),
    "format": (24, "H"),
    "fixed": (302, "H"),
    "pages": (304, "h"),
}
_REVISION_2 = {  # these bytes are unassigned in earlier revisions, and may hold anything there
    "wide_samples": (68, "I"),
    "wide_interval": (72, "d"),
    "order": (96, "I"),
    "extras": (306, "I"),
    "traces": (312, "Q"),
    "offset": (320, "Q"),
    "trailers": (328, "i"),
}
_REVISION, _MARK = 300, 0x01020304
_ORDERS = {b"\1\2\3\4": ">", b"\4\3\2\1": "<", b"\2\1\4\3": "pairs", b"\3\4\1\2": "pairs"}


class Binary:
    """A binary header. A field that its revision lacks reads as zero, and is not written."""

    def __init__(self, raw: bytes) -> None:
        self.raw = bytearray(raw)
        code = struct.unpack_from("<H", raw, _FIELDS["format"][0])[0]
        self.order = "<" if code in FORMATS or code in UNREAD else ">"

    @classmethod
    def new(cls) -> "Binary":
        binary = cls(bytes(SIZE))
        binary.raw[_REVISION], binary["fixed"] = 1, 1
        return binary

    @property
    def revision(self) -> tuple[int, int]:
        major, minor = self.raw[_REVISION : _REVISION + 2]
        return (minor, major) if minor == 2 and major < 2 else (major, minor)  # some store the two as one number

    @property
    def wide(self) -> bool:
        """Whether the fields of revision 2 count."""
        return self.revision[0] == 2

    @property
    def rules(self) -> bool:
        """Whether the fixed-length flag makes this header's interval that of every trace. Revision 0 has no flag."""
        return self["fixed"] == 1 and self.revision != (0, 0) and bool(self["wide_interval"] or self["interval"])

    def _field(self, name: str) -> tuple[int, str] | None:
        if name in _REVISION_2 and not self.wide:
            return None
        place, kind = _FIELDS.get(name) or _REVISION_2[name]
        # Revision 2.1 cut this field to its first two bytes, and some files marked 2.0 do the same.
        if name == "extras" and (self.revision > (2, 0) or any(self.raw[place : place + 2])):
            kind = "H"
        return place, self.order + kind

    def __getitem__(self, name: str) -> Any:
        field = self._field(name)
        return struct.unpack_from(field[1], self.raw, field[0])[0] if field else 0

    def __setitem__(self, name: str, value: float) -> None:
        if field := self._field(name):
            struct.pack_into(field[1], self.raw, field[0], value)

    def widen(self) -> None:
        """Make this a header of revision 2."""
        if not self.wide:
            self.raw[60:100], self.raw[306:332] = bytes(40), bytes(26)
            self.raw[_REVISION : _REVISION + 2] = 2, 0
            self["order"] = _MARK

    def check(self) -> None:
        """Refuse a byte order or a sample format that cannot be read."""
        place, code = _REVISION_2["order"][0], self["format"]
        stated = _ORDERS.get(bytes(self.raw[place : place + 4]), self.order)
        if stated == "pairs":
            raise ValueError("its byte order (bytes 3297-3300) swaps pairs of bytes. Convert it to big-endian.")
        if code in UNREAD:
            raise ValueError(f"its sample format is {code}, {UNREAD[code]}. Convert it to 4-byte floats.")
        if code not in FORMATS:
            raise ValueError("it is not a SEG-Y file: it has no binary header with a known sample format.")
        if self.wide and stated != self.order:
            raise ValueError("its byte order (bytes 3297-3300) is not that of its sample format. Correct those bytes.")
