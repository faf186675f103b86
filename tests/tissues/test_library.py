import numpy as np
import pytest

import eitopt as eit

TABLE = """tissue,resistivity,share,corner,alpha
liver,8,0.5,1e5,1
liver,9,0.6,2e5,0.7
fat,20,0.2,1e6,0.6
"""


def test_a_cole_curve_with_alpha_one_is_a_resistor_and_a_capacitor():
    (gamma,) = eit.Tissue([8, 0.5, 1e5, 1]).admittivity([1, 1e5, 1e11])
    assert 1 / gamma == pytest.approx([8, 6 - 2j, 4], rel=1e-4)


def test_a_carcinoma_conducts_less_than_gland_and_rises_more():
    cancer, gland = (
        np.median(np.abs(eit.read_tissues()[n].admittivity([3e4, 1e6])), axis=0)
        for n in ("carcinoma", "gland")
    )
    assert cancer[0] < gland[0]
    assert cancer[1] / cancer[0] > 1.15 * gland[1] / gland[0]


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "\ufeffOur samples\n\n" + TABLE.upper().replace("\n", "\r\n\r\n"),
        TABLE.replace(",", ";").replace(".", ","),
        "Alpha\tcorner (kHz)\tshare [%]\tresistivity (Ω·cm)\ttissue\n"
        "1\t100\t50\t800\tliver\n.7\t200\t60\t900\tliver\n.6\t1000\t20\t2000\tfat",
    ],
)
def test_a_users_table(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8", newline="")
    library = eit.read_tissues(tmp_path / "t.csv")
    assert list(library) == ["liver", "fat"]
    assert library["liver"].samples == pytest.approx(
        np.array([[8, 0.5, 1e5, 1], [9, 0.6, 2e5, 0.7]])
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",alpha", "", "lacks the column alpha"),
        ("0.5", "50", "row 2: a tissue's share must be from 0 to below 1, not 50"),
        ("2e5", "high", "row 3: the corner 'high' is not a number"),
        ("0.2", "0,2", "row 4: it has more cells"),
        ("corner", "corner (rad/s)", "unit 'rad/s' of corner"),
    ],
)
def test_a_bad_table_names_its_fault(tmp_path, old, new, cause):
    (tmp_path / "t.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(eit.EitError, match=cause):
        eit.read_tissues(tmp_path / "t.csv")


@pytest.mark.parametrize("flat", [True, False])
@pytest.mark.slow
def test_a_breast_has_its_tissues_and_its_seed(flat):
    mesh = (
        eit.disk(0.06, 8, 0.02, cell_size=0.004)
        if flat
        else eit.hemisphere(0.06, 8, 0.02, cell_size=0.012)
    )
    healthy, ill, other = (
        eit.breast(mesh),
        eit.breast(mesh, "carcinoma", radius=0.012),
        eit.breast(mesh, seed=1),
    )
    labels = ill.tissue(points := mesh.samples(3).reshape(-1, mesh.dimension))
    assert set(labels) == {0, 1, 2, 3}
    assert np.array_equal(
        healthy.phantom(1e5)(points)[labels < 3], ill.phantom(1e5)(points)[labels < 3]
    )
    assert np.mean(other.tissue(points) != healthy.tissue(points)) > 0.05
    assert (np.angle(ill.phantom(1e5)(points)) > 0).all()
    assert ill.measure([1e5, 1e6]).values.shape == (1, 2, 7, 8)


def test_a_name_is_one_tissue_in_either_unicode_form(tmp_path):
    composed, decomposed = "Dr\u00fcse", "dru\u0308se"
    content = TABLE.replace("liver", composed, 1).replace("liver", decomposed)
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    library = eit.read_tissues(tmp_path / "a.csv")
    assert [len(each.samples) for each in library.values()] == [2, 1]
    anatomy = eit.Anatomy(np.tile([1, 2], (8, 4)), {composed: 1, decomposed: 2}, spacing=0.01)
    assert list(anatomy.names) == list(library)[:1]
