"""A series of images as HDF5, as a movie, or for ParaView. docs/formats.md gives the layouts."""

import json
import shutil
import subprocess
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import h5py
import numpy as np

from eitopt.arrays import Array, frozen
from eitopt.errors import EitError
from eitopt.geometry.mesh import Mesh
from eitopt.io.atomic import check_writable, writing
from eitopt.io.containers import datasets
from eitopt.io.hdf5 import Loaded, mesh_arrays, stored_mesh
from eitopt.io.sealed import check_seal, created, opened, seal
from eitopt.pieces import long_array, pieces

FORMAT, VERSION = "eitopt series", 2
_AS_JSON = "chest", "settings", "warnings", "starts", "bad_spans"


def write_series(series: Mapping[str, Any], path: str | PathLike[str], overwrite: bool) -> None:
    """Write a series' fields whole, or leave no trace."""
    arrays = mesh_arrays(series["mesh"]) | {name: series[name] for name in ("basis", "times")}
    about = json.dumps({name: series[name] for name in _AS_JSON})
    arrays["about"], rows = np.frombuffer(about.encode(), np.uint8), series["coefficients"]
    with created(path, overwrite) as file:
        file.update({name: value for name, value in arrays.items() if value is not None})
        chunks = min(len(rows), 512), rows.shape[1]
        stored = file.create_dataset("coefficients", rows.shape, rows.dtype, chunks=chunks)
        for part in pieces(rows):
            stored[part] = rows[part]
        seal(file, FORMAT, VERSION)


def is_series(path: str | PathLike[str]) -> bool:
    """Tell whether a file is an HDF5 file that holds a series."""
    try:
        with h5py.File(path, "r") as file:
            return bool(file.attrs.get("format") == FORMAT)
    except Exception:  # whoever reads it next names the fault
        return False


def read_series(path: str | PathLike[str], build: Callable[..., Loaded]) -> Loaded:
    """Read a series' fields, and pass them to `build`."""
    with opened(path, FORMAT, VERSION) as file:
        stored, rows = datasets(file, skipped="coefficients"), file["coefficients"]
        mesh, about = stored_mesh(stored), json.loads(stored["about"].tobytes())
        times = stored.get("times", range(len(rows)))
        if (
            rows.nbytes > rows.id.get_storage_size()
            or len(times) != len(rows)
            or stored["basis"].shape != (rows.shape[1], len(mesh.cells))
        ):
            raise ValueError("its arrays do not fit each other")
        check_seal(file, skipped="coefficients" * int(file.attrs["format_version"] == 1))
        coefficients = long_array(rows.shape, rows.dtype)
        for part in pieces(coefficients):
            coefficients[part] = rows[part]
        return build(
            mesh=mesh,
            coefficients=frozen(coefficients),
            basis=stored["basis"],
            times=stored.get("times"),
            chest=about["chest"],
            settings=about["settings"],
            warnings=tuple(about["warnings"]),
            starts=tuple(about.get("starts", [0])),
            bad_spans=about.get("bad_spans", ()),
        )


def write_xdmf(
    mesh: Mesh, times: Array | None, images: Any, path: str | PathLike[str], overwrite: bool
) -> None:
    """Write an XDMF file, and its (frames, c) `images` into NAME.xdmf.h5 beside it."""
    target, (count, c), d = check_writable(path, overwrite), images.shape, mesh.dimension
    heavy = target.with_name(f"{target.name.replace(':', '%3A')}.h5")  # XDMF ends a name at a colon
    if (free := shutil.disk_usage(heavy.parent).free) < 4.2 * count * c:
        raise EitError(
            f"cannot write {path}: it needs {4e-9 * count * c:.2g} GB, of {free / 1e9:.2g} free"
        )

    def item(name: str, shape: tuple[int, ...], kind: str) -> str:
        sizes = " ".join(map(str, shape))
        place = f"{escape(heavy.name)}:/{name}"
        return f'<DataItem Format="HDF" Dimensions="{sizes}" DataType={kind}>{place}</DataItem>'

    wide, single, whole = '"Float" Precision="8"', '"Float" Precision="4"', '"Int" Precision="8"'
    cell = "Triangle" if d == 2 else "Tetrahedron"
    shape = (
        f'<Geometry GeometryType="{"XYZ"[:d]}">{item("points", mesh.points.shape, wide)}</Geometry>'
        f'<Topology TopologyType="{cell}" NumberOfElements="{c}">'
        f"{item('cells', mesh.cells.shape, whole)}</Topology>"
    )
    with (
        writing(path, overwrite) as light,
        light.open("w", encoding="utf-8") as text,
        created(heavy, overwrite) as file,
    ):
        file["points"], file["cells"] = mesh.points, mesh.cells.astype(np.int64)
        text.write(
            '<Xdmf Version="3.0"><Domain><Grid GridType="Collection" CollectionType="Temporal">\n'
        )
        for frame, time in enumerate(range(count) if times is None else times):
            file[f"change/{frame}"] = images[frame].astype(np.float32)
            text.write(
                f'<Grid GridType="Uniform">{shape}<Time Value="{time}"/><Attribute Name="change" '
                f'Center="Cell">{item(f"change/{frame}", (c,), single)}</Attribute></Grid>\n'
            )
        text.write("</Grid></Domain></Xdmf>\n")


def check_movie(path: str | PathLike[str]) -> None:
    """Refuse an MP4 file where nothing can write it."""
    if Path(path).suffix.lower() == ".mp4" and not shutil.which("ffmpeg"):
        raise EitError(f"cannot write {path}: MP4 needs the program ffmpeg. A .gif needs nothing")


def write_movie(
    frames: Iterator[Any], rate: float, path: str | PathLike[str], overwrite: bool
) -> None:
    """Write Pillow images with one palette, at `rate` a second, as a GIF or by ffmpeg."""
    check_movie(path)
    with writing(path, overwrite) as partial:
        first = next(frames)
        if Path(path).suffix.lower() == ".gif":
            first.save(
                partial,
                "GIF",
                save_all=True,
                append_images=frames,
                duration=round(1000 / rate),
                loop=0,
                optimize=False,
            )
            return
        source = f"-f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height} -r {rate} -i -"
        command = [
            "ffmpeg",
            "-y",
            "-v",
            "error",
            *source.split(),
            "-pix_fmt",
            "yuv420p",
            "-f",
            "mp4",
            f"file:{partial}",
        ]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
            assert process.stdin
            for each in chain([first], frames):
                process.stdin.write(each.convert("RGB").tobytes())
        if process.returncode:
            raise EitError(f"ffmpeg could not write {path}")
