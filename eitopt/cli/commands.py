"""The commands."""

import sys
import webbrowser
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import eitopt
from eitopt.cli.options import (
    BodyFlags,
    Parts,
    Plugins,
    Reading,
    Reference,
    Writing,
    grouped,
    grouped_for_methods,
    grouped_for_series,
    grouped_for_sweeps,
    inclusion_of,
    parts_from_flags,
)
from eitopt.cli.output import complain, describe_inclusions, print_json
from eitopt.errors import EitError

app = Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Files = Annotated[
    list[Path], Argument(help="Data files, or folders of frames.", show_default=False)
]
Significance = Annotated[float, Option(help="Standard deviations that an object needs.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a file that exists.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"eitopt {eitopt.__version__}")
        raise Exit


@app.callback()
def about(
    version: Annotated[bool, Option("--version", callback=_version, help="Print it.")] = False,
    plugin: Plugins = None,
) -> None:
    """Electrical impedance tomography: from currents and voltages to an image in S/m.

    Start with `eitopt demo`. Units are SI. This is research software, not a medical device.
    """


@app.command()
def demo(
    output: Annotated[Path | None, Option("--output", "-o", help="The picture.")] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Reconstruct the paper's phantom by its method and by ours, and draw both."""
    from eitopt.cli.demo import run_demo

    found = run_demo(output, overwrite)
    if json:
        return print_json(found)
    print(
        "Relative error N_σ: the paper's method {paper:.3f}, detect {detect:.3f}".format(
            **found["errors"]
        )
    )
    print(f"{describe_inclusions(found['inclusions'])}\nWrote {found['picture']}")


@app.command()
@grouped
def simulate(
    output: Annotated[Path, Argument(help="The table to write: .csv, .tsv or .xlsx.")],
    body: BodyFlags,
    background: Annotated[float, Option(help="In S/m.")] = 0.2,
    inclusion: Annotated[
        list[str] | None,
        Option(help="x,y,radius,conductivity, or with z; in m and S/m. Repeat it for more."),
    ] = None,
    protocol: Annotated[
        str | None,
        Option(
            help="adjacent, skip-n, opposite, trigonometric or rotations. By default an EIDORS "
            "model's, or else adjacent."
        ),
    ] = None,
    noise: Annotated[float, Option(help="As a fraction of the values' RMS.")] = 0.001,
    seed: Annotated[int, Option(help="Of the noise.")] = 0,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Write the measurements of a phantom. Without a body it is the paper's."""
    from eitopt import paper
    from eitopt.cli import tank

    keys, circles = tank.described(body), [inclusion_of(text) for text in inclusion or ()]
    if not keys.keys() & {*tank.OUTLINES, "anatomy"}:
        keys = {
            "radius": 0.1,
            "electrode_width": 0.024,
            "contact_impedance": 0.1,
            "cell_size": 0.003,
        } | keys
        circles = circles or list(paper.PHANTOM.inclusions)
    mesh, contact, _, own = tank.build(keys, electrodes=16)
    model = eitopt.Model(mesh, 0.01 if contact is None else contact)
    data = eitopt.simulate(
        model,
        eitopt.Phantom(background, circles),
        protocol or own or "adjacent",
        noise=noise,
        seed=seed,
    )
    eitopt.write_measurements(data, output, overwrite=overwrite)
    if json:
        return print_json(
            {"output": str(output), "electrodes": data.electrodes, "patterns": len(data.currents)}
        )
    print(f"Wrote {output}: {data}")


@app.command()
@grouped
def check(files: Files, body: BodyFlags, reading: Reading, json: Json = False) -> int:
    """Report what data hold, their noise, how well a uniform body fits, and likely faults."""
    from eitopt.cli import batch, tank

    mesh, contact, count, keys = None, None, body.electrodes, tank.described(body)
    read = dict([batch.first_frame(files, reading)]) if tank.lacks_count(keys) else {}
    if keys.keys() - {"electrodes"}:
        known = next((each.electrodes for each in read.values()), None)
        mesh, contact, _, protocol = tank.build(keys, known)
        count, reading = len(mesh.electrodes), reading.with_protocol(protocol)
    else:
        complain(
            "note", "without --tank, --mesh or --radius, no body is fitted and few faults show"
        )
    reports: list[dict[str, Any]] = []
    for file in files:
        try:
            data = read.get(file) or batch.frame_of(file, reading, count)
            report = eitopt.check(mesh, data, contact_impedance=contact)
        except EitError as error:
            complain("error", error)
            reports.append({"data": str(file), "error": str(error)})
            continue
        reports.append({"data": str(file), **vars(report)})
        if not json:
            print(f"{file}: {report}")
    if json:
        print_json(reports)
    # Where a body was given and none fits, `reconstruct` would refuse the data.
    return int(any("error" in each or (mesh and not each["background"]) for each in reports))


@app.command()
@grouped
def reconstruct(
    files: Files,
    body: BodyFlags,
    reading: Reading,
    reference: Reference,
    writing: Writing,
    parts: Parts,
    regularizer: Annotated[str | None, Option(help="One prior, of a fixed weight.")] = None,
    weight: Annotated[
        float | None, Option(help="Of the total variation. By default estimated.")
    ] = None,
) -> int:
    """Make an image of the conductivity, with nothing to tune.

    Example: eitopt reconstruct tank.csv --radius 0.1 --electrode-width 0.02 --depth 0.05
    """
    from eitopt.cli.batch import image_files

    options = parts.arguments() | parts_from_flags(regularizer=regularizer) | {"weight": weight}
    return image_files("reconstruct", files, (body, reading, reference, writing), **options)


@app.command()
@grouped
def detect(
    files: Files,
    body: BodyFlags,
    reading: Reading,
    reference: Reference,
    writing: Writing,
    parts: Parts,
    significance: Significance = 4.0,
) -> int:
    """Find inclusions: how many, where, how large, how conductive, and how sure."""
    from eitopt.cli.batch import image_files

    options = parts.arguments() | {"significance": significance}
    return image_files("detect", files, (body, reading, reference, writing), **options)


@app.command()
@grouped
def segment(
    files: Files,
    body: BodyFlags,
    reading: Reading,
    reference: Reference,
    writing: Writing,
    parts: Parts,
    contrasts: Annotated[
        tuple[float, float] | None,
        Option(help="Of the two materials, if known: 0.01 100 for plastic and metal."),
    ] = None,
    significance: Significance = 4.0,
) -> int:
    """Outline resistive and conductive objects of any shape."""
    from eitopt.cli.batch import image_files

    options = parts.arguments() | {"contrasts": contrasts, "significance": significance}
    return image_files("segment", files, (body, reading, reference, writing), **options)


@app.command()
@grouped_for_methods
def image(
    method: Annotated[str, Argument(help="As 'name' or 'name:option=value,…'; see `plugins`.")],
    files: Files,
    body: BodyFlags,
    reading: Reading,
    reference: Reference,
    writing: Writing,
) -> int:
    """Make an image by any registered method, such as noser, pd-ipm or d-bar.

    Example: eitopt image d-bar:radius=4 tank.csv --radius 0.1 --electrode-width 0.02
    """
    from eitopt.cli.batch import image_files

    groups = body, reading, reference, writing
    return image_files("image", files, groups, **parts_from_flags(method=method))


@app.command()
def benchmark(
    cases: Annotated[
        str, Argument(help="A set of cases, as paper, random:count=20 or ktc2023:folder=DATA.")
    ],
    methods: Annotated[list[str], Argument(help="Each as 'name' or 'name:option=value,…'.")],
    metric: Annotated[
        list[str] | None, Option(help="Repeat it for more. By default all that apply.")
    ] = None,
    output: Annotated[
        list[Path] | None,
        Option(
            "--output",
            "-o",
            help="A file for the summary (.md, .tex), every run (.csv, .tsv, .xlsx), the images "
            "(.png, .pdf, .svg) or all three (.html). Repeat it for more.",
        ),
    ] = None,
    folder: Annotated[Path | None, Option(help="Keeps the runs, so that they resume.")] = None,
    jobs: Annotated[int | None, Option(help="Processes. By default one a core.", min=1)] = None,
    overwrite: Overwrite = False,
    plugin: Plugins = None,
) -> int:
    """Run whole methods on a set of cases, and print their mean scores.

    Example: eitopt benchmark random:count=8 noser pd-ipm reconstruct -o table.tex -o images.png
    """
    from eitopt.cli.benchmark import run_benchmark

    return run_benchmark(cases, methods, metric, output or [], folder, jobs, overwrite)


@app.command()
@grouped_for_sweeps
def find_tissue(
    tissue: Annotated[str, Argument(help="Its name in the library, such as carcinoma.")],
    files: Files,
    body: BodyFlags,
    reading: Reading,
    reference: Reference,
    writing: Writing,
    tissues: Annotated[
        Path | None, Option(help="A table of Cole parameters. By default the breast's.")
    ] = None,
) -> int:
    """Give the odds of a lesion of one tissue, and its place, from a sweep of frequencies.

    Example: eitopt find-tissue carcinoma sweep.csv --radius 0.06 --electrode-width 0.006

    With --anatomy, --label and --positions it meshes an MRI. If that has a lesion, the odds are for
    this lesion.
    """
    from eitopt.cli.batch import image_files
    from eitopt.tissues.library import named

    library = eitopt.read_tissues(tissues)
    named(library, tissue)
    options = {"tissue": tissue, "tissues": tissues and library}
    return image_files("find_tissue", files, (body, reading, reference, writing), **options)


@app.command()
@grouped_for_sweeps
def frequency_difference(
    files: Files, body: BodyFlags, reading: Reading, reference: Reference, writing: Writing
) -> int:
    """Image how the admittivity changes with frequency. It needs no reference."""
    from eitopt.cli.batch import image_files

    return image_files("frequency_difference", files, (body, reading, reference, writing))


@app.command()
@grouped_for_series
def difference(
    file: Annotated[
        Path, Argument(help="A recording, or a folder of its files.", show_default=False)
    ],
    body: BodyFlags,
    reading: Reading,
    frame_rate: Annotated[
        float | None, Option(help="Frames a second, whatever the file says.")
    ] = None,
    chest: Annotated[
        bool, Option("--chest", help="The data are of a chest, though their file does not say so.")
    ] = False,
    reference: Annotated[Path | None, Option(help="By default the recording's own mean.")] = None,
    reference_frame: Annotated[
        int | None, Option(help="Only this one of it, from 1.", min=1)
    ] = None,
    reference_variable: Annotated[
        str | None, Option(help="As --variable, of the reference.")
    ] = None,
    smoothing: Annotated[float, Option(help="A Gaussian window in time, in s.")] = 0.0,
    method: Annotated[str, Option(help="posterior or greit.")] = "posterior",
    noise_figure: Annotated[float | None, Option(help="To set the weight by.")] = None,
    output: Annotated[
        list[str] | None,
        Option(
            "--output",
            "-o",
            help="A file (.gif, .mp4, .html, .png, .pdf, .csv, .xlsx, .xdmf, .mat, .npy, .h5), "
            "or a folder. Repeat it for more.",
        ),
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Make a movie of a recording, a summary page, and for a chest the table of its breaths.

    A chest device's file needs no body. Example: eitopt difference chest.get --frame-rate 13
    """
    given = dict(locals())
    from eitopt.cli.recordings import image_recording

    image_recording(**given)


@app.command()
def export(
    result: Annotated[Path, Argument(help="A saved result or series, .h5.", show_default=False)],
    outputs: Annotated[
        list[Path], Argument(help="The files to write; each suffix names a format.")
    ],
    field: Annotated[str | None, Option(help="Of a grid. By default the conductivity.")] = None,
    coordinates: Annotated[
        bool, Option("--coordinates", help="Give a CSV grid its x and y.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a saved result as a picture, or as .html, .vtu, .nii.gz, .mat, .npy or .csv."""
    saved, options = eitopt.load(result), {"field": field, "coordinates": coordinates}
    options = {name: value for name, value in options.items() if value}
    if options and not isinstance(saved, eitopt.Result):
        raise EitError("a series takes no --field or --coordinates")
    for output in outputs:
        saved.save(output, overwrite=overwrite, **options)
        print(f"Wrote {output}")


@app.command()
def view(
    file: Annotated[
        Path,
        Argument(
            help="A saved result or series (.h5), a tank file, or a mesh.", show_default=False
        ),
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The page. By default {name}.html.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a page to explore, which needs no server and no network.

    At a terminal, the page opens in your browser.
    """
    from eitopt.cli.view import write_view

    page = write_view(file, output, overwrite)
    print(f"Wrote {page}")
    if sys.stdout.isatty():
        webbrowser.open(page.resolve().as_uri())


@app.command()
def plugins(json: Json = False, plugin: Plugins = None) -> None:
    """List the problems, parameterizations, optimizers, priors, methods and readers."""
    from eitopt.registry import why_unavailable

    def summary(part: Any) -> str:
        lack, text = why_unavailable(part), (part.__doc__ or "").strip().partition("\n")[0]
        return f"NOT AVAILABLE: it {lack}" if lack else text

    listed = {
        kind: {name: summary(part) for name, part in parts.items()}
        for kind, parts in eitopt.plugins().items()
    }
    if json:
        return print_json(listed)
    del listed["regularizer"]  # which are the priors again
    for kind, parts in listed.items():
        print(f"{kind}s", *(f"  {name:20}{text}" for name, text in parts.items()), sep="\n")
