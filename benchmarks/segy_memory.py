"""The peak memory of rebuilding a large SEG-Y file, from file to file, with the plain three calls.

    OPENBLAS_NUM_THREADS=1 python benchmarks/segy_memory.py [gigabytes] [--grid]

The file has IBM floats and 1,000 samples a trace. Dead traces lie in only 3 places, so that the time goes to moving
the data and not to rank reduction; patches are rebuilt one at a time, so more would take longer but no more memory.
It needs four times the size in the temporary folder, and leaves nothing there. The exit status is 1 on a miss.
"""

import argparse
import multiprocessing
import resource
import signal
import struct
import sys
import tempfile
import time
from pathlib import Path

import lrframe_seismic as seismic
import numpy as np

from common import peak_memory, row

SAMPLES, INLINES, PLACES, LIMIT = 1000, 250, 3, 1.0
TRACE = np.dtype([("header", ">i4", 60), ("samples", ">u4", SAMPLES)])


def ibm(values):
    fraction, power = np.frexp(abs(values))
    sixteens = -(-power // 4)
    bits = (sixteens + 64).astype("u4") << 24 | np.ldexp(fraction, 24 + power - 4 * sixteens).astype("u4")
    return bits | (values < 0).astype("u4") << 31


def from_ibm(bits):
    return np.where(bits >> 31, -1, 1) * (bits & 0xFFFFFF) * 16.0 ** ((bits >> 24 & 127) - 70.0)


def make(path, lines, places):
    """Two dipping waves, sorted by crossline: against the order of the grid. Gives the dead traces' true samples."""
    t, inline = np.arange(SAMPLES), np.arange(INLINES)
    waves = [
        ibm(np.sin(0.3 * (t - 0.4 * inline[:, None] - k)) + np.cos(0.5 * (t + 0.3 * inline[:, None]))) for k in (0, 0.2)
    ]
    holed, truth = set(np.linspace(0, lines - 1, places).astype(int).tolist()), {}
    binary = bytearray(400)
    struct.pack_into(">HxxHxxH", binary, 16, 2000, SAMPLES, 1)
    with open(path, "wb") as file:
        file.write(b"\x40" * 3200 + binary)
        for line in range(lines):
            traces, numbers = np.zeros(INLINES, TRACE), line * INLINES + inline
            header, traces["samples"] = traces["header"], waves[line % 2]
            header[:, :7], header[:, 9:22] = numbers[:, None] + 1, 25 * inline[:, None] + 7  # headers as full as most
            header[:, 7], header[:, 28], header[:, 29] = 1 << 16, SAMPLES, 2000 << 16
            header[:, 45], header[:, 46], header[:, 47], header[:, 48] = 25 * inline, 25 * line, inline + 1, line + 1
            for k in (97, 101, 102) if line in holed else ():
                truth[int(numbers[k])], traces["samples"][k] = from_ibm(traces["samples"][k]), 0
            file.write(traces.tobytes())
    return truth


def compare(source, target, truth):
    """The signal-to-noise ratio of the rebuilt traces, once all others are seen to be unchanged."""
    assert source.stat().st_size == target.stat().st_size
    error = 0.0
    with open(source, "rb") as one, open(target, "rb") as other:
        assert one.read(3600) == other.read(3600)
        for number in range((source.stat().st_size - 3600) // TRACE.itemsize):
            before, after = one.read(TRACE.itemsize), other.read(TRACE.itemsize)
            if number in truth:
                error += np.sum((from_ibm(np.frombuffer(after, TRACE)["samples"][0]) - truth[number]) ** 2)
            else:
                assert before == after, f"trace {number} has changed"
    return 10 * np.log10(np.sum(np.square(list(truth.values()))) / error)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("gigabytes", nargs="?", type=float, default=2.0, help="the size of the file (default: 2)")
    parser.add_argument("--grid", action="store_true", help="read it as a cube, with dead traces in one place")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped."))  # so that the files are removed then too
    dims = ["INLINE_3D", "CROSSLINE_3D"] if options.grid else None
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "holed.sgy"), Path(folder, "rebuilt.sgy")
        lines = max(int(np.ceil(options.gigabytes * 1e9 / (INLINES * TRACE.itemsize))), 2)
        truth = make(source, lines, 1 if options.grid else PLACES)  # a patch of a cube costs far more
        row(f"a file with {len(truth)} dead traces, GB", f"{source.stat().st_size / 1e9:.2f}")
        start, cpu = time.perf_counter(), time.process_time()
        seismic.write_segy(seismic.reconstruct(seismic.read_segy(source, dims=dims)), target)
        row(
            "read, rebuilt and written, s (CPU s)",
            f"{time.perf_counter() - start:.0f} ({time.process_time() - cpu:.0f})",
        )
        snr = compare(source, target, truth)
    assert not multiprocessing.active_children(), "a process that still runs would not be counted"
    peak = peak_memory() + resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    row("the rebuilt traces, dB", f"{snr:.1f}", "over 10")
    row("peak resident memory of all processes, GB", f"{peak:.2f}", f"under {LIMIT:g}")
    return int(not (peak < LIMIT and snr > 10))


if __name__ == "__main__":
    sys.exit(main())
