"""The HDF5 file of a map. docs/formats.md describes it."""

import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from psdesign._version import __version__
from psdesign.design.direct.maps.state_map import Maps, StateMap
from psdesign.files import write_file
from psdesign.simulation.setpoint import Setpoints

MAPS_FORMAT = 1
_HEADER_BYTES = 512  # HDF5's user block, which holds a digest of the rest
_DATASET_DESCRIPTIONS = {
    "splits": "in steps: each station's share of its zone's supply; then, for each zone that "
    "feeds a booster, its surplus head and the rest of that range",
    "lift_m": "least lift that gives every junction its pressure; NaN for no solution",
    "flow_lps": "each station's flow",
    "suction_m": "the head at each station's inlet",
    "critical": "the junction that sets the lift, counted from 0 in the network's order",
    "kept_kw": "each kept pump's shaft power",
    "breach_m": "above 0, no lift can hold the pressures; infinite where that is not known",
    "solved": "true where EPANET solved the split, false where it is interpolated",
    "error_m": "the interpolation error where a solve measured it, else NaN",
}
_STORED_AS = {"violation_m": "breach_m"}  # where a dataset's released name is not the field's


def save_maps(path: Path, key: str, maps: Maps, about: Mapping[str, object]) -> None:
    """Write the maps. `key` identifies their hydraulics, and `about` is stored as JSON."""
    tables = [
        {**m.points.arrays(), "solved": m.solved, "error_m": m.error_m}
        for m in maps.states.values()
    ]
    arrays = {
        _STORED_AS.get(name, name): np.stack([table[name] for table in tables])
        for name in tables[0]
    }
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=_HEADER_BYTES) as file:
        file.attrs.update(
            format="psdesign maps",
            format_version=MAPS_FORMAT,
            written_by=f"psdesign {__version__}",
            key=key,
            steps=maps.steps,
            complete=maps.complete,
            solves=maps.solves,
        )
        file["about"] = json.dumps(about)
        for name, array in {"splits": maps.splits, **arrays}.items():
            file[name] = array
            file[name].attrs["description"] = _DATASET_DESCRIPTIONS[name]
    body = buffer.getbuffer()[_HEADER_BYTES:]
    write_file(path, _header(body) + body, durable=False)


def load_maps(path: Path, key: str, states: Sequence[int]) -> Maps | None:
    """The stored maps, or None where the file is missing, damaged, or for other hydraulics."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if content[:_HEADER_BYTES] != _header(memoryview(content)[_HEADER_BYTES:]):
        return None
    with h5py.File(io.BytesIO(content), "r") as file:
        if file.attrs["format_version"] != MAPS_FORMAT or file.attrs["key"] != key:
            return None
        arrays = {name: file[name][()] for name in _DATASET_DESCRIPTIONS}
        steps, complete, solves = (file.attrs[name] for name in ("steps", "complete", "solves"))
    splits, solved, error = (arrays.pop(name) for name in ("splits", "solved", "error_m"))
    arrays |= {name: arrays.pop(stored) for name, stored in _STORED_AS.items()}
    maps = {
        state: StateMap(Setpoints(**{n: a[i] for n, a in arrays.items()}), solved[i], error[i])
        for i, state in enumerate(states)
    }
    return Maps(splits, int(steps), bool(complete), maps, int(solves))


def _header(body: memoryview) -> bytes:
    """The file's first bytes: a line of text with the checksum of the rest."""
    line = f"psdesign maps, HDF5 from byte 512, sha256 {hashlib.sha256(body).hexdigest()}\n"
    return line.encode().ljust(_HEADER_BYTES, b"\0")
