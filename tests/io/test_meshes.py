import json
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import eitopt as eit
from eitopt.cli import main

MESH = eit.disk(0.1, 12, 0.025, cell_size=0.04)
G = eit.Model(MESH, 0.01).conductance(1)
OCTAGONS = sorted((Path(__file__).parent / "gmsh").iterdir())  # as Gmsh saves one mesh


def gmsh_text(name="electrode_{}", first=1, scale=1, electrodes=MESH.electrodes):
    """Format 2.2, with the groups in reverse, an unused node and an inverted cell."""
    kind = {1: 15, 2: 1}[electrodes[0].shape[1]]
    names = [f'{int(kind == 1)} {10 + i} "{name.format(first + i)}"' for i in range(12)][::-1]
    names += ['1 2 "No-Elektrode"', '1 3 "gaps"', '2 1 "domain"']
    nodes = [f"{i} {scale * x} {scale * y} 0" for i, (x, y) in enumerate([*MESH.points, (9, 9)], 1)]
    rows = [(kind, 10 + i, facet) for i, each in enumerate(electrodes) for facet in each]
    rows += [(1, 2, MESH.boundary[0]), (2, 1, MESH.cells[0, ::-1])]
    rows += [(2, 1, cell) for cell in MESH.cells[1:]]
    elements = [
        f"{i} {k} 2 {tag} {tag} " + " ".join(map(str, row + 1))
        for i, (k, tag, row) in enumerate(rows, 1)
    ]
    parts = {"PhysicalNames": names, "Nodes": nodes, "Elements": elements}
    sections = (
        "\n".join([f"${key}", str(len(lines)), *lines, f"$End{key}\n"])
        for key, lines in parts.items()
    )
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(sections)


def save_eidors(path, electrodes=MESH.electrodes, **options):
    listed = np.array(
        [(np.unique(each) + 1, 0.01) for each in electrodes],
        dtype=[("nodes", "O"), ("z_contact", "O")],
    )
    model = {"nodes": MESH.points, "elems": (MESH.cells + 1).astype(np.uint16), "electrode": listed}
    savemat(path, {"imdl": {"fwd_model": model}}, **options)


@pytest.mark.parametrize(
    ("name", "first"), [("Elektrode{}", 1), ("Elektrode{}", 0), ("electrode_{}", 1), ("elec#{}", 1)]
)
def test_gmsh_groups_come_in_numeric_order(tmp_path, name, first):
    (tmp_path / "a.msh").write_text(gmsh_text(name, first, scale=1000))
    mesh = eit.read_mesh(tmp_path / "a.msh", unit="mm")
    assert eit.Model(mesh, 0.01).conductance(1) == pytest.approx(G, rel=1e-9)


def test_binary_gmsh(tmp_path):
    (tmp_path / "a.msh").write_text(gmsh_text())
    meshio.gmsh.write(tmp_path / "b.msh", meshio.gmsh.read(tmp_path / "a.msh"), "2.2", binary=True)
    assert eit.Model(eit.read_mesh(tmp_path / "b.msh"), 0.01).conductance(1) == pytest.approx(G)


@pytest.mark.parametrize("file", OCTAGONS, ids=lambda file: file.stem)
def test_gmsh_however_it_was_saved(file):
    mesh, angles = eit.read_mesh(file), np.pi / 8 + np.arange(4) * np.pi / 2
    assert mesh.volumes.sum() == pytest.approx(2 * np.sqrt(2) * 0.1**2)
    centers = mesh.electrode_centers @ [1, 1j]
    assert centers / abs(centers) == pytest.approx(np.exp(1j * angles))


def test_a_surface_without_its_volume_is_told_so(tmp_path):
    (tmp_path / "a.msh").write_text(gmsh_text().replace('"domain"', '"electrode_13"'))
    with pytest.raises(eit.EitError, match="put the volume in a physical group"):
        eit.read_mesh(tmp_path / "a.msh")


def test_eidors_faces_instruments_contacts_and_stimulation(tmp_path):
    listed = [([], each + 1, 0.5) for each in MESH.electrodes] + [("instrument", [], 1)]
    pairs = np.eye(12) - np.roll(np.eye(12), 1, axis=1)
    model = {
        "nodes": MESH.points,
        "elems": MESH.cells + 1,
        "electrode": np.array(listed, [("nodes", "O"), ("faces", "O"), ("z_contact", "O")]),
        "stimulation": np.array(
            [(0.002 * pairs[n], pairs[[n + 2, n + 3]]) for n in range(2)],
            [("stim_pattern", "O"), ("meas_pattern", "O")],
        ),
    }
    savemat(tmp_path / "a.mat", {"fmdl": model})
    with pytest.warns(eit.EitWarning, match="instrument"):
        mesh, contacts, protocol = eit.read_eidors(tmp_path / "a.mat", depth=0.02)
    assert contacts == pytest.approx([0.01] * 12)
    assert eit.Model(mesh, contacts).conductance(1) == pytest.approx(0.02 * G)
    assert protocol.patterns == pytest.approx(0.002 * pairs[:2])
    assert protocol.sense == pytest.approx(pairs[2:5])
    assert protocol.used.tolist() == [[True, True, False], [False, True, True]]


def test_eidors_model(tmp_path):
    save_eidors(tmp_path / "a.mat")
    assert eit.Model(eit.read_mesh(tmp_path / "a.mat"), 0.01).conductance(1) == pytest.approx(G)


def test_point_electrodes_are_widened_with_a_warning(tmp_path):
    points = [each[len(each) // 2, :1][None] for each in MESH.electrodes]
    save_eidors(tmp_path / "a.mat", points)
    (tmp_path / "a.msh").write_text(gmsh_text(electrodes=points))
    for file in "a.mat", "a.msh":
        with pytest.warns(eit.EitWarning, match="12 point electrodes"):
            assert [len(each) for each in eit.read_mesh(tmp_path / file).electrodes] == [2] * 12


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (gmsh_text()[:-200], "truncated"),
        (gmsh_text("wire{}"), "no physical group.*wire12"),
        ("$MeshFormat\n4.1 0 8\n$Elements\n1 90000000 1 90000000\n", "past the limit"),
        ("a letter", "neither"),
        ("", "empty"),
    ],
    ids=range(5),
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, complaint):
    (tmp_path / "bad.msh").write_text(text)
    with pytest.raises(eit.EitError, match=f"bad.msh: .*{complaint}"):
        eit.read_mesh(tmp_path / "bad.msh")


@settings(max_examples=150)
@given(st.data())
def test_damage_gives_a_mesh_or_an_error(tmp_path_factory, damage, data):
    file = tmp_path_factory.getbasetemp() / "damaged-mesh"
    if data.draw(st.booleans()):
        samples = gmsh_text().encode(), *(each.read_bytes() for each in OCTAGONS)
        file.write_bytes(data.draw(st.sampled_from(samples)))
    else:
        save_eidors(file, appendmat=False, do_compression=data.draw(st.booleans()))
        file.write_bytes(b"MATLAB".ljust(116) + file.read_bytes()[116:])  # without its date
    file.write_bytes(data.draw(damage(file.read_bytes())))
    with warnings.catch_warnings(action="ignore", category=eit.EitWarning):
        try:
            assert eit.read_mesh(file).volumes.min() > 0
        except eit.EitError as error:
            assert "damaged-mesh" in str(error)


@pytest.mark.parametrize(
    ("name", "options", "dimension", "electrodes"),
    [
        ("KIT4_mesh_coarse.msh", {}, 2, 16),
        ("KTC2023_mesh.msh", {}, 2, 32),
        ("borsic01mdl3.mat", {"unit": "cm"}, 2, 64),
        ("tutorial151_model.mat", {"variable": "imdl.fwd_model"}, 3, 32),
    ],
)
def test_published_meshes_open(data_folder, name, options, dimension, electrodes):
    mesh = eit.read_mesh(data_folder / "meshes" / name, **options)
    assert (mesh.dimension, len(mesh.electrodes)) == (dimension, electrodes)
    if dimension == 2:  # in order: each one's strongest tie is to a neighbour
        strongest = eit.Model(mesh, 0.01).conductance(1).argmin(axis=1)
        assert set((strongest - np.arange(electrodes)) % electrodes) <= {1, electrodes - 1}


@pytest.fixture
def model_with_its_voltages(tmp_path):
    """An EIDORS model whose patterns list their channels at random, and its vector of voltages."""
    pairs, rng = np.eye(12) - np.roll(np.eye(12), 1, axis=1), np.random.default_rng(0)
    reads = [rng.permutation(pairs[np.abs(pairs) @ np.abs(each) == 0]) for each in pairs]
    model = {
        "nodes": MESH.points,
        "elems": MESH.cells + 1,
        "electrode": np.array(
            [(np.unique(each) + 1, 0.03) for each in MESH.electrodes],
            [("nodes", "O"), ("z_contact", "O")],
        ),
        "stimulation": np.array(
            list(zip(0.004 * pairs, reads, strict=True)),
            [("stim_pattern", "O"), ("meas_pattern", "O")],
        ),
    }
    savemat(tmp_path / "model.mat", {"fmdl": model})
    potentials = 0.004 * pairs @ np.linalg.pinv(eit.Model(MESH, 0.03).conductance(0.2), 1e-9)
    np.savetxt(tmp_path / "v.txt", np.concatenate(list(map(np.dot, reads, potentials))))
    return tmp_path / "model.mat", tmp_path / "v.txt"


def test_the_protocol_of_a_model_takes_its_own_vector(model_with_its_voltages):
    mesh, contacts, protocol = eit.read_eidors(model_with_its_voltages[0])
    read = eit.read_measurements(model_with_its_voltages[1], protocol=protocol)
    expected = eit.simulate(eit.Model(mesh, contacts), 0.2, protocol)
    assert read.voltages == pytest.approx(expected.voltages, nan_ok=True)


def test_the_command_line_uses_a_model_s_contacts_and_stimulation(model_with_its_voltages, capsys):
    model, voltages = map(str, model_with_its_voltages)
    assert main(["check", voltages, "--mesh", model, "--json"]) == 0
    (report,) = json.loads(capsys.readouterr().out)
    assert report["background"] == pytest.approx(0.2, rel=1e-3)
    table = f"{voltages}.csv"
    main(["simulate", table, "--mesh", model, "--protocol", "trigonometric", "--noise", "0"])
    expected = eit.simulate(eit.Model(MESH, 0.03), 0.2, "trigonometric").voltages
    assert eit.read_measurements(table).voltages == pytest.approx(expected)
    main(["simulate", table, "--mesh", model, "--overwrite"])
    assert eit.read_measurements(table).currents.max() == pytest.approx(0.004)
