"""The sample formats of SEG-Y, to and from NumPy's."""

import numpy as np

IBM, IEEE = 1, 5
FORMATS = {IBM: "f4", 2: "i4", 3: "i2", IEEE: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}
UNREAD = {4: "fixed point with gain", 7: "3-byte integers", 15: "3-byte unsigned integers"}


def stored_type(code: int) -> str:
    return "u4" if code == IBM else FORMATS[code]


def decode(stored: np.ndarray, code: int) -> np.ndarray:
    if code != IBM:
        return stored.astype(FORMATS[code])
    bits = stored.astype(np.uint32)  # a sign, a power of 16 in excess of 64, and a fraction of 24 bits
    power = 4 * ((bits >> 24) & 0x7F).view(np.int32) - (4 * 64 + 24)
    with np.errstate(over="ignore", under="ignore"):
        size = np.ldexp((bits & 0xFFFFFF).astype(np.float32), power)
    return (size.view(np.uint32) | (bits & 0x80000000)).view(np.float32)


def encode(traces: np.ndarray, code: int) -> np.ndarray:
    with np.errstate(over="ignore", under="ignore"):
        values = traces.astype(FORMATS[code], copy=False)
    if not np.isfinite(values).all():
        if np.isfinite(traces).all():
            raise ValueError("Some samples are too large for the file's 4-byte floats. Scale the data down.")
        raise ValueError("Some traces hold NaN or infinite samples. Fill them with reconstruct, or set them to zero.")
    if code != IBM:
        return values
    fraction, power = np.frexp(abs(values))
    sixteens = (power + 3) >> 2
    digits = np.ldexp(fraction, 24 + power - 4 * sixteens).astype(np.uint32)
    bits = np.where(digits > 0, (sixteens + 64).astype(np.uint32) << 24 | digits, 0)
    return bits | (values.view(np.uint32) & 0x80000000)
