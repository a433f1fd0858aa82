"""Files as instruments write them."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import tifffile

import unsmear
from tests.io import writers
from tests.io.helpers import values
from unsmear import UnsmearError
from unsmear.io import Image, open_image, open_images

LIF = "LeicaLASX_wavelength-sweep_example.lif"
# Each file's images, and the first one's axes, shape and pixel in µm.
FILES = {
    "CD_s_1_t_3_c_2_z_5.czi": (1, "TCZYX", (3, 2, 5, 170, 240), 0.090577),
    "RGB-multichannel.czi": (1, "CYXS", (7, 81, 147, 3), 2.95849),
    "tiles_z.czi": (1, "CZYX", (2, 2, 512, 510), 0.830266),
    "xyz__multiple_images.czi": (2, "ZYX", (2, 251, 251), 0.195644),
    "cluster.nd2": (1, "TZCYX", (3, 10, 2, 31, 38), 0.167809),
    "toxo.dv": (1, "CZYX", (2, 17, 128, 128), 0.13262),
    LIF: (3, "EYX", (20, 64, 64), 0.104814),
}


@pytest.mark.parametrize("name", FILES)
def test_axes_and_calibration(data, name):
    images, (count, axes, shape, pixel) = open_images(data / "instruments" / name), FILES[name]
    assert (len(images), images[0].axes, images[0].shape) == (count, axes, shape)
    assert images[0].pixel_size["X"] == pytest.approx(pixel, rel=1e-4) and images[0].unit == "µm"


def by_its_library(path):
    import czifile
    import liffile
    import mrc
    import nd2

    readers = {
        ".czi": czifile.imread,
        ".nd2": nd2.imread,
        ".dv": lambda name: mrc.imread(name)[..., ::-1, :],  # it starts with the bottom row
        ".lif": liffile.imread,
    }
    return np.squeeze(readers[path.suffix](str(path)))


@pytest.mark.parametrize("name", sorted(FILES.keys() - {"xyz__multiple_images.czi"}))
def test_the_pixels_are_those_that_the_makers_library_gives(data, name):
    path = data / "instruments" / name
    assert np.array_equal(open_image(path).read(), by_its_library(path))


def regions_of(image):
    return [tuple(slice(k % n, k % n + 1 + n // 2) for n in image.shape) for k in range(12)]


def test_every_reader_works_by_region_under_threads_and_in_other_processes(data, tmp_path):
    paths = [*(data / "instruments" / name for name in FILES), *made_files(tmp_path).values()]
    images = [image for path in paths for image in open_images(path)]
    with ThreadPoolExecutor(6) as threads, ProcessPoolExecutor(1, get_context("spawn")) as other:
        for image in images:
            whole, regions = image.read(), regions_of(image)
            for region, part in zip(
                regions, threads.map(image.data.__getitem__, regions), strict=True
            ):
                assert np.array_equal(part, whole[region])
            assert np.array_equal(other.submit(Image.read, image).result(), whole)
            assert len(pickle.dumps(image)) < 20_000


@pytest.mark.parametrize(
    ("name", "channel", "expected"),
    [
        ("instruments/CD_s_1_t_3_c_2_z_5.czi", 1, ("widefield", 1.2, 1.33, 517, 493, None)),
        ("instruments/tiles_z.czi", 0, ("confocal", 1.2, 1.333, 571, None, 2.066)),
        ("instruments/cluster.nd2", 0, ("confocal", 0.95, 1, 525, 488, 0.947)),
        ("instruments/toxo.dv", 1, ("widefield", 1.35, None, 632, None, None)),
        (f"instruments/{LIF}[1]", 0, ("confocal", 1.3, 1.46, 610.2, 560, 0.9076)),
        (
            "fluorescence/xyz_calibrated_16bit__golgi_bfa.tif",
            0,
            ("confocal", 1.4, 1.518, 522.5, 488, 7.698),
        ),
        # Split from four channels, so the list of wavelengths no longer says which this is.
        (
            "fluorescence/xyz_8bit__mitotic_plate_calibrated.tif",
            0,
            ("confocal", 1.4, 1.518, None, None, 1.002),
        ),
        ("formats/ngff_bioformats2raw_2series.ome.zarr", 0, (None, 1.4, 1.515, 520, None, None)),
    ],
)
def test_the_optics_come_from_the_file(data, name, channel, expected):
    facts = open_image(data / name).optics_of(channel)
    keys = (
        "modality",
        "numerical_aperture",
        "immersion_index",
        "wavelength",
        "excitation",
        "pinhole",
    )
    modality, *figures = map(facts.get, keys)
    assert modality == expected[0]
    assert [f or 0 for f in figures] == pytest.approx([e or 0 for e in expected[1:]], rel=1e-3)


def test_transmitted_light_is_passed_through(data):
    image = open_image(data / "instruments/tiles_z.czi")
    assert [one.transmitted for one in image.channels] == [False, True]
    image = replace(image, data=values((2, 2, 40, 40)))
    result = unsmear.restore(image, "van-cittert")
    assert (
        np.array_equal(result.image[1], image.read()[1]) and "transmitted" in result.report.notes[0]
    )
    assert not np.array_equal(result.image[0], image.read()[0])


def test_undersampled_files_say_so(data):
    image = open_image(data / "instruments/xyz__multiple_images.czi")
    report = unsmear.restore(image, fit_on=np.s_[:, 80:176, 80:176]).report
    assert report.verdict == "unchanged" and "times the Nyquist size" in report.warnings[0]


def test_info(cli, data):
    status, said, _ = cli("info", data / "instruments")
    assert status == 0 and "Scene 1" in said and "pinhole 0.95 Airy units" in said
    assert "Undersampled: 2.5 across" in said and "transmitted light" in said
    assert cli("info none.tif")[2] == "Error: none.tif does not exist.\n"


STACKS = values((2, 2, 5, 12, 13))


def made_files(folder):
    paths = {
        name: folder / name
        for name in ("a.mrc", "big.mrc", "a.ims", "a.ics", "old.ics", "gz.ics", "a.lsm")
    }
    writers.mrc(paths["a.mrc"], STACKS[0, 0, :, ::-1])
    writers.mrc(paths["big.mrc"], STACKS[0, 0, :, ::-1], ">")
    writers.imaris(paths["a.ims"], STACKS)
    writers.ics(paths["a.ics"], STACKS[0])
    writers.ics(paths["old.ics"], STACKS[0], version=1)
    writers.ics(paths["gz.ics"], STACKS[0], packed=True)
    writers.lsm(paths["a.lsm"], STACKS[0, 0, 0])
    return paths


def test_the_formats_that_deconvolution_users_exchange(tmp_path):
    images = {name: open_images(path) for name, path in made_files(tmp_path).items()}
    for (image,) in images.values():
        assert image.axes == "TCZYX"[-len(image.shape) :] and image.unit == "µm"
        assert np.array_equal(image.read(), STACKS[(0,) * (5 - len(image.shape))])
        assert image.pixel_size == pytest.approx(
            {a: 0.5 if a == "Z" else 0.1 for a in image.axes[-3:]}
        )
    imaris, ics = images["a.ims"][0], images["gz.ics"][0]
    assert (imaris.time_step, imaris.channels[1].colour, imaris.position["X"]) == (60, "FFFF00", 10)
    for image in (imaris, ics):
        facts = image.optics_of(1)
        assert (facts["modality"], facts["numerical_aperture"], facts["wavelength"]) == (
            "confocal",
            1.4,
            600,
        )
    assert ics.optics_of(1)["pinhole"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("share", [0, 0.02, 0.6, 0.9])
def test_a_cut_file_gets_one_line_and_no_output(cli, data, tmp_path, share):
    made = [path for name, path in made_files(tmp_path).items() if name not in ("old.ics", "a.lsm")]
    for path in (
        *made,
        *(data / "instruments" / name for name in ("cluster.nd2", "toxo.dv", "tiles_z.czi", LIF)),
    ):
        cut = Path(f"cut{path.suffix}")
        cut.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        status, _, errors = cli(f"restore {cut} -o out.ome.tif -m van-cittert")
        assert status == 1 and errors.count("\n") == 1 and "truncated" in errors, path.name
        assert not list(Path().glob("*out*"))


def test_a_fault_in_a_library_is_not_called_damage(data, monkeypatch):
    monkeypatch.delattr("czifile.CziFile.metadata")
    with pytest.raises(UnsmearError, match="may well be sound") as error:
        open_image(data / "instruments/tiles_z.czi")
    assert "damaged" not in str(error.value)


def test_numbered_planes_are_one_stack(cli):
    Path("planes").mkdir()
    planes = values((12, 20, 21))
    for number, plane in enumerate(planes, 1):
        tifffile.imwrite(f"planes/cell2_z{number}.tif", plane)
    for name in ("planes", "planes/cell2_z*.tif"):
        assert open_image(name).axes == "ZYX" and np.array_equal(open_image(name).read(), planes)
    assert cli("restore planes --stack -o out.ome.tif -m van-cittert")[0] == 0
    assert open_image("out.ome.tif").shape == planes.shape
    assert "also an input" in cli("restore planes --stack -o planes/cell2_z1.tif --overwrite")[2]
    Path("planes/cell2_z5.tif").unlink()
    assert "missing" in cli("restore planes --stack -o b.tif")[2]
