"""Where the parts of a SEG-Y file lie: found from its headers, and stated in those that are written."""

import os
import re
from collections.abc import Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from lrframe_seismic.binary import SIZE, Binary
from lrframe_seismic.headers import HEADER, header_type
from lrframe_seismic.samples import FORMATS, IEEE, stored_type

_PAGE = 3200
_MOST_PAGES = 2**15 - 1  # the most that the binary header can count, and so the end of a search for the last
_END = re.compile(r"\(\(\s*SEG\s*:\s*End\s*Text\s*\)\)", re.IGNORECASE)
_ENCODINGS = ("latin-1", "cp037")
_TITLE = "".join(f"C{k:2} {'WRITTEN BY LRFRAME-SEISMIC' if k == 1 else ''}".ljust(80) for k in range(1, 41))


class Layout(NamedTuple):
    binary: Binary
    text: bytes
    trailer: bytes
    start: int  # the place of the first trace
    traces: int
    samples: int

    @property
    def record(self) -> np.dtype:
        return record_type(self.binary, self.samples)

    def attrs(self) -> dict[str, Any]:
        title = self.text[:_PAGE]
        encoding = "latin-1" if title.count(b"\x20") > title.count(b"\x40") else "cp037"  # by the kind of blank
        attrs = {"segy_text": self.text.decode(encoding), "segy_encoding": encoding}
        attrs["segy_binary"] = self.binary.raw.hex()
        return attrs | ({"segy_trailer": self.trailer.decode(encoding)} if self.trailer else {})


def record_type(binary: Binary, samples: int) -> np.dtype:
    """One trace as it is stored."""
    stored = binary.order + stored_type(binary["format"])
    extras = ("extras", "u1", (binary["extras"] * HEADER,))
    return np.dtype([("header", header_type(binary.order)), extras, ("samples", stored, (samples,))])


def find_layout(file: BinaryIO) -> Layout:
    """Errors are clauses about the file, for the caller to put its name before."""
    size, title, raw = os.fstat(file.fileno()).st_size, file.read(_PAGE), file.read(SIZE)
    if len(raw) < SIZE:
        raise ValueError("it is not a SEG-Y file: it has no binary header with a known sample format.")
    binary = Binary(raw)
    binary.check()
    text = title + _read_pages(file, binary)
    start = binary["offset"] or SIZE + len(text)
    if start < SIZE + len(text):
        raise ValueError(
            f"the offset of its first trace (bytes 3521-3528) is {start}, within the {SIZE + len(text)} bytes of its "
            "file headers. Correct that offset, or the number of extended textual headers (bytes 3505-3506)."
        )
    if size < start + HEADER:
        raise ValueError(f"it is cut short, or has no traces: the first should be at byte {start + 1} of {size}.")
    file.seek(start)
    samples = _count_samples(binary, file.read(2 * HEADER))
    width = HEADER * (1 + binary["extras"]) + samples * np.dtype(FORMATS[binary["format"]]).itemsize
    traces = _count_traces(binary, size - start, width)
    file.seek(start + traces * width)
    return Layout(binary, text, file.read(), start, traces, samples)


def _ends(page: bytes) -> bool:
    return any(_END.search(page.decode(encoding)) for encoding in _ENCODINGS)


def _read_pages(file: BinaryIO, binary: Binary) -> bytes:
    """The extended textual headers."""
    count = binary["pages"]
    if count >= 0:
        if len(text := file.read(count * _PAGE)) == count * _PAGE:
            return text
        raise ValueError(
            f"it is cut short, or does not have the {count} extended textual headers that bytes 3505-3506 state. "
            "Copy it again, or correct that number."
        )
    pages, room = [], (binary["offset"] - _PAGE - SIZE) // _PAGE if binary["offset"] else _MOST_PAGES
    for _ in range(min(room, _MOST_PAGES) if count == -1 else 0):
        pages.append(file.read(_PAGE))
        if len(pages[-1]) < _PAGE:
            break
        if _ends(pages[-1]):
            return b"".join(pages)
    if count == -1 and binary["offset"]:
        return b"".join(pages)
    raise ValueError(
        f"its number of extended textual headers is {count}, which is valid only as -1 with a last header that holds "
        "((SEG: EndText)). Write their true number in bytes 3505-3506."
    )


def _count_samples(binary: Binary, first: bytes) -> int:
    """``first`` is the first trace's header and what follows it."""
    if binary.wide and not binary["extras"] and any("SEG00001".encode(e) == first[472:] for e in _ENCODINGS):
        raise ValueError("it has extra trace headers, but bytes 3507-3508 count none. Write their number there.")
    header = np.frombuffer(first, header_type(binary.order), 1)[0]
    if samples := binary["wide_samples"] or binary["samples"] or int(header["TRACE_SAMPLE_COUNT"]):
        return samples
    raise ValueError("no header gives the number of samples in a trace. Write it in bytes 3221-3222.")


def _count_traces(binary: Binary, room: int, width: int) -> int:
    stated, trailers = binary["traces"], binary["trailers"]
    if trailers < 0:
        if not stated:
            raise ValueError(
                "it states neither its number of trailer records (bytes 3529-3532) nor its trace count (bytes "
                "3513-3520), so the end of the traces is unknown. Write one of them."
            )
        trailers = max(room - stated * width, 0) // _PAGE
    count, rest = divmod(room - trailers * _PAGE, width)
    if rest or count < 1:
        raise ValueError(
            f"it is cut short, or has no traces or traces of several lengths: {room} bytes are not whole traces of "
            f"{width} bytes, with {binary['extras']} extra trace headers each, and {trailers} trailer records. "
            "Copy it again, correct its binary header, or pad the traces to one length."
        )
    if stated not in (0, count):
        raise ValueError(
            f"its trace count (bytes 3513-3520) is {stated}, but its size is that of {count} traces. If it is not cut "
            "short, set those bytes to zero."
        )
    return count


def file_binary(attrs: Mapping[Any, Any], dtype: np.dtype) -> Binary:
    """The binary header that was read or a new one, with a sample format that holds ``dtype``."""
    raw = bytes.fromhex(attrs.get("segy_binary", Binary.new().raw.hex()))
    if len(raw) != SIZE:
        raise ValueError(f"The attribute segy_binary holds {len(raw)} bytes, not {SIZE}. Correct it or delete it.")
    binary = Binary(raw)
    stored = np.dtype(FORMATS.get(binary["format"], "f4"))
    if binary["format"] not in FORMATS or (stored.kind != "f" and stored != dtype):
        binary["format"] = IEEE
    return binary


def frame(attrs: Mapping[Any, Any], binary: Binary, traces: int, extras: int) -> tuple[bytes, bytes]:
    """All that comes before the traces, and all that comes after. ``binary`` is made to describe them."""
    encoding = attrs.get("segy_encoding", "cp037")
    text, trailer = (
        part.ljust(-(-len(part) // _PAGE) * _PAGE).encode(encoding, "replace")
        for part in (attrs.get("segy_text", _TITLE) or " ", attrs.get("segy_trailer", ""))
    )
    if extras or trailer:
        binary.widen()
    ends = [_ends(text[place : place + _PAGE]) for place in range(_PAGE, len(text), _PAGE)]
    if not (binary["pages"] == -1 and sum(ends) == 1 and ends[-1]):
        binary["pages"] = len(ends)
    binary["extras"], binary["trailers"] = extras, len(trailer) // _PAGE
    for name, value in (("traces", traces), ("offset", SIZE + len(text))):
        if binary[name]:  # zero says that it is not stated
            binary[name] = value
    return text[:_PAGE] + binary.raw + text[_PAGE:], trailer
