"""Run a release's programs and describe its files, as data that JSON can hold. As a script, record a new release."""

import json
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import lrframe as lr


def programs(folder):
    names = runpy.run_path(str(folder / "programs.py"))
    return {program.__name__: program for program in names["PROGRAMS"]}, names["SAVED"]


def plain(value):
    """Lists, numbers and text. Labelled arrays keep their dimensions."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, xr.DataArray | xr.Variable):
        return {"dims": list(map(str, value.dims)), "values": plain(value.values)}
    array = np.asarray(value)
    if array.dtype.kind == "c":
        return {"real": array.real.tolist(), "imag": array.imag.tolist()}
    if array.dtype.kind in "Mm":
        array = array.astype(f"{array.dtype.kind}8[us]")
    return (array if array.dtype.kind in "biuf" else array.astype(str)).tolist()


def described(result):
    variables = {name: {**plain(v), "attrs": plain(v.attrs)} for name, v in result.variables.items()}
    return {"variables": variables, "coords": sorted(result.coords), "attrs": plain(result.attrs)}


def record(folder):
    each, saved = programs(folder)
    values, files = {name: plain(program()) for name, program in each.items()}, {}
    for name, result in saved().items():
        with tempfile.TemporaryDirectory() as scratch:
            lr.save(result, path := Path(scratch, name))
            files[name] = described(lr.load(path))
            if path.is_dir():
                shutil.make_archive(str(folder / name), "zip", path)
            else:
                shutil.copy(path, folder)
    for name, content in {"values.json": values, "saved.json": files}.items():
        with open(folder / name, "x", encoding="utf-8") as file:
            file.write("{\n" + ",\n".join(f'"{key}": {json.dumps(item)}' for key, item in content.items()) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
