"""The `example` and `init` commands, which give a user something to start from."""

import json
import os
from pathlib import Path

from psdesign.errors import InputError
from psdesign.files import write_file

PathLike = str | os.PathLike[str]

_PACKAGE = Path(__file__).parent.parent
_EXAMPLE = {
    "study.toml": "networks/town.toml",
    "network.inp": "networks/town.inp",
    "pumps.csv": "catalogs/pumps.csv",
    "datasheets.csv": "catalogs/datasheets.csv",
    "tower.toml": "networks/tower.toml",
    "tower.inp": "networks/tower.inp",
}


def example(folder: PathLike) -> Path:
    """Copy two synthetic towns, their studies and two catalogs into a folder.

    Args:
        folder: Where to put them. It is made if need be.

    Returns:
        The path of the first study. The second, tower.toml, has pumps and a tank.

    Raises:
        InputError: A file of the same name is there, and differs.
    """
    # A wheel carries the examples inside the package; a checkout has them beside it.
    root = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent
    contents = {
        Path(folder) / name: (root / source).read_bytes() for name, source in _EXAMPLE.items()
    }
    study = Path(folder) / "study.toml"
    for path in (study, study.with_name("tower.toml")):
        contents[path] = (
            contents[path].replace(b'"town.inp"', b'"network.inp"').replace(b"../catalogs/", b"")
        )
    for path, content in contents.items():
        if path.exists() and (not path.is_file() or path.read_bytes() != content):
            raise InputError(
                f"{path}: this exists, and is not the example's. Choose another folder."
            )
    for path, content in contents.items():
        write_file(path, content)
    return study


def init(
    network: PathLike, *, out: PathLike = "study.toml", catalog: PathLike | None = None
) -> Path:
    """Write a commented study for a network, with the stations found in it.

    Args:
        network: An EPANET .inp file.
        out: The study to write, or a folder for study.toml.
        catalog: The pump catalog for the study to name.

    Returns:
        The study's path.

    Raises:
        InputError: The network cannot be read, or the study exists already.
    """
    from jinja2 import Template

    from psdesign.network.advice import site_warnings
    from psdesign.network.sites import find_layout, ground_level_m
    from psdesign.network.source import open_source

    path = Path(out) if Path(out).suffix.lower() == ".toml" else Path(out) / "study.toml"
    if path.exists():
        raise InputError(f"{path}: this exists already. Delete it, or give another --out.")
    source = open_source(network)
    model, units = source.network, source.study.units
    layout = find_layout(model, source.study)

    def quoted(text: object) -> str:
        return json.dumps(str(text), ensure_ascii=False)

    def relative(target: PathLike) -> str:
        try:
            return quoted(Path(os.path.relpath(target, path.parent)).as_posix())
        except ValueError:  # on another drive
            return quoted(Path(target).resolve().as_posix())

    def level(value_m: float) -> str:
        return f"{value_m / units.size('length'):.6g}"

    stations = [
        {
            "id": quoted(site.id),
            "replaces": ", ".join(model.link_ids[pump] for pump in site.pumps),
            "head": level(model.elevation_m[site.reservoirs[0]]),
            "ground": level(ground_level_m(model, site)),
        }
        for site in layout.sites
    ]
    template = Template(
        Path(__file__).with_name("study.toml.j2").read_text("utf-8"),
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    text = template.render(
        network=relative(model.text.path),
        catalog=relative(catalog) if catalog else None,
        keys=source.study.keys,
        units={kind: units.label(kind) for kind in ("flow", "length", "pressure")},
        min_pressure=f"{source.study.keys.min_pressure / units.size('pressure'):.4g}",
        stations=stations,
        remarks=[notice.message for notice in site_warnings(source.study, model, layout)],
    )
    write_file(path, text)
    return path
