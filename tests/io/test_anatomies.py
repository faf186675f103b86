import locale

import numpy as np
import pytest
import SimpleITK
from PIL import Image

import eitopt as eit

TISSUES = {"fat": 1, "lesion": 2}
TURNED = 0, -1, 0, 1, 0, 0, 0, 0, 1
LESION = np.array([10 - 2 * 4, 20 + 1 * 6, 30 + 3 * 2]) / 1000  # the voxel x = 6, y = 4, z = 2


@pytest.fixture
def image():
    labels = np.pad(np.ones((5, 8, 10), np.int16), 1)
    labels[2, 4, 6] = 2
    image = SimpleITK.GetImageFromArray(labels)
    image.SetSpacing((1, 2, 3))
    image.SetOrigin((10, 20, 30))
    image.SetDirection(TURNED)
    return image


@pytest.mark.parametrize("name", ["a.mha", "a.mhd", "a.nii", "a.nii.gz", "a.nrrd"])
def test_an_image_lies_in_its_physical_coordinates(image, tmp_path, name):
    SimpleITK.WriteImage(SimpleITK.Cast(image, SimpleITK.sitkFloat32), tmp_path / name)
    anatomy = eit.read_anatomy(tmp_path / name, TISSUES)
    assert anatomy.lesions[0][0] == pytest.approx(LESION)


def test_a_dicom_series_too_unless_a_slice_is_missing(image, tmp_path):
    writer, own_locale = SimpleITK.ImageFileWriter(), locale.setlocale(locale.LC_ALL)
    writer.KeepOriginalImageUIDOn()
    for z in range(image.GetDepth()):
        one = image[:, :, z]
        place = "\\".join(map(str, image.TransformIndexToPhysicalPoint((0, 0, z))))
        tags = {"0008|0060": "MR", "0020|000e": "1.2.3.4", "0020|0032": place}
        for tag, value in (tags | {"0020|0037": "0\\1\\0\\-1\\0\\0"}).items():
            one.SetMetaData(tag, value)
        writer.SetFileName(str(tmp_path / f"{7 - z}.dcm"))
        writer.Execute(one)
    locale.setlocale(locale.LC_ALL, own_locale)  # writing DICOM sets the process's to "C"
    assert eit.read_anatomy(tmp_path, TISSUES).lesions[0][0] == pytest.approx(LESION)
    (tmp_path / "4.dcm").unlink()
    with pytest.raises(eit.EitError, match="is one missing"):
        eit.read_anatomy(tmp_path, TISSUES)


@pytest.mark.parametrize("mode", ["L", "P", "RGB", "RGBA"])
def test_a_png_has_y_up(tmp_path, mode):
    pixels = np.pad(np.ones((8, 10), np.uint8), 1)
    pixels[2, 3] = 2
    Image.fromarray(pixels).convert(mode).save(tmp_path / "a.png")
    anatomy = eit.read_anatomy(tmp_path / "a.png", TISSUES, spacing=0.002)
    assert anatomy.lesions[0][0] == pytest.approx([0.006, 0.014])
    with pytest.raises(eit.EitError, match="give the spacing"):
        eit.read_anatomy(tmp_path / "a.png", TISSUES)


def test_bad_images_are_refused(image, tmp_path):
    image.SetSpacing((0.001, 0.002, 0.003))
    SimpleITK.WriteImage(image, tmp_path / "metres.mha")
    with pytest.raises(eit.EitError, match=r"metres\.mha.*too small"):
        eit.read_anatomy(tmp_path / "metres.mha", TISSUES)
    assert eit.read_anatomy(tmp_path / "metres.mha", TISSUES, unit="m").spacing[1] == 0.002
    (tmp_path / "cut.mha").write_bytes((tmp_path / "metres.mha").read_bytes()[:-500])
    with pytest.raises(eit.EitError, match="no whole MetaImage"):
        eit.read_anatomy(tmp_path / "cut.mha", TISSUES, unit="m")


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z\n0.01,0.02,0.03\n-0.0015,0,0\n",
        "Scan 3\n\nElectrode;X (mm);Y (mm);Z (mm)\nE2;-1,5;0;0\nE1;10;20;30\n;;;\n",
        "z_cm\ty_cm\tx_cm\tnote\n3\t2\t1\tnipple\n0\t0\t-0.15\t\n",
    ],
)
def test_positions_as_people_save_them(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    expected = np.array([[0.01, 0.02, 0.03], [-0.0015, 0, 0]])
    assert eit.read_positions(tmp_path / "a.csv") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5,6\n", "needs a header"),
        ("x,y\n1,\n", "row 2: the y '' is not a number"),
        ("x (mm),y\n1,2\n", "same unit"),
        ("electrode,x,y\n0,1,1\n1,2,2\n", "no electrode 2; they are numbered from 1"),
        ("electrode,x,y\n1,1,1\n1,2,2\n", "row 3: each electrode needs a number of its own"),
    ],
)
def test_bad_positions_are_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(eit.EitError, match=message):
        eit.read_positions(tmp_path / "a.csv")
