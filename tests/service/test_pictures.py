"""Pictures from files, through a server, and back as files."""

import io
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from scipy import sparse
from skimage.transform import radon

from aradmm import Client
from benchmarks import restoration_cases as cases
from solvers import solve
from tests.harness import until
from tests.samples import saved

FILES = Path(__file__).parents[1] / "reference" / "files"
RAMP = np.random.default_rng(0).random((2, 8, 9, 5))


def denoised(server, image, weight=0):
    return Client(server.url).solve({"type": "tv_denoising", "image": image, "weight": weight})


def shown(result, name="image"):
    return imagecodecs.png_decode(result.job.download(f"{name}.png"))


@pytest.mark.parametrize("name", ["ct_int16", "float_0_700", "float_small"])
@pytest.mark.parametrize("as_array", [False, True])
def test_the_png_spans_the_range_that_the_result_gives(server, name, as_array):
    values = tifffile.imread(FILES / f"{name}.tif")
    result = denoised(server, values if as_array else FILES / f"{name}.tif")
    black, white = result.png_scale["black"], result.png_scale["white"]
    assert (black, white) == (values.min(), values.max())
    assert black + shown(result) / 255 * (white - black) == pytest.approx(
        values, abs=(white - black) / 500
    )


@pytest.mark.parametrize("white", [1, 255, 65535])
def test_an_array_in_usual_units_keeps_them(server, white):
    result = denoised(server, (0.2 + 0.5 * RAMP[0, ..., 0]) * white)
    assert result.png_scale == {"black": 0, "white": white}


@pytest.mark.parametrize(("name", "axis"), [("four_bands", 2), ("channels_first", 0)])
def test_a_files_channels_are_denoised_apart(server, name, axis):
    planes = np.moveaxis(tifffile.imread(FILES / f"{name}.tif"), axis, 0)
    result = denoised(server, FILES / f"{name}.tif", 100)
    apart = [solve({"type": "tv_denoising", "image": one, "weight": 100}) for one in planes]
    expected = np.stack([one.solution["image"] for one in apart], axis=-1)
    assert result.solution["image"] == pytest.approx(expected, abs=1)
    assert result.frames is None and shown(result).shape == (32, 32, 3)


def described(file):
    with tifffile.TiffFile(file) as tiff:
        page, array = tiff.pages.first, tiff.asarray()
        return array.tolist(), array.dtype, tiff.series[0].axes, page.photometric, page.extrasamples


GREY = {"photometric": "minisblack"}
TIFFS = {
    "int16": (RAMP[0, ..., 0] * 3000 - 1000, "int16", {}),
    "float32": (RAMP[0, ..., 0] * 1e-3, "float32", {}),
    "uint32 pages": (RAMP[..., 0] * 4e9, "uint32", GREY),
    "float colour": (RAMP[0, ..., :3], "float64", {"photometric": "rgb"}),
    "colour with alpha": (RAMP[0, ..., :4] * 255, "uint8", {"photometric": "rgb"}),
    "two bands": (RAMP[0, ..., :2] * 999, "uint16", GREY | {"planarconfig": "contig"}),
    "five bands": (RAMP[0] * 999, "uint16", GREY | {"planarconfig": "contig"}),
    "colour and infrared": (
        RAMP[0, ..., :4] * 255,
        "uint8",
        {"photometric": "rgb", "extrasamples": ["unspecified"]},
    ),
    "frames": (RAMP[..., 0] * 255, "uint8", {"imagej": True, "metadata": {"axes": "TYX"}}),
    "premultiplied": (RAMP[0, ..., :4] * 255, "uint8", {"extrasamples": ["assocalpha"]}),
    "slices of channels": (
        np.moveaxis(RAMP, -1, 1) * 999,
        "uint16",
        {"imagej": True, "metadata": {"axes": "ZCYX"}},
    ),
}


@pytest.mark.parametrize("name", TIFFS)
def test_a_tiff_comes_back_as_it_came(server, tmp_path, name):
    values, kind, options = TIFFS[name]
    tifffile.imwrite(tmp_path / "in.tif", values.astype(kind), **options)
    back = denoised(server, tmp_path / "in.tif").job.download("image.tif")
    assert described(io.BytesIO(back)) == described(tmp_path / "in.tif")


def test_other_colour_spaces_and_a_volume_in_one_page_are_read_as_what_they_are(server, tmp_path):
    Image.new("RGB", (8, 8), (200, 30, 30)).convert("YCbCr").save(tmp_path / "red.tif")
    assert shown(denoised(server, tmp_path / "red.tif"))[0, 0] == pytest.approx(
        [200, 30, 30], abs=2
    )
    tifffile.imwrite(
        tmp_path / "ink.tif", np.uint16(999 * RAMP[0, ..., :4]), photometric="separated"
    )
    assert "kept as bands" in Client(server.url).upload(tmp_path / "ink.tif")["notes"][0]
    volume = np.random.default_rng(0).random((3, 16, 16))
    tifffile.imwrite(tmp_path / "deep.tif", volume, volumetric=True, tile=(1, 16, 16), **GREY)
    result = denoised(server, tmp_path / "deep.tif")
    assert result.frames == 3 and np.array_equal(result.solution["image"], volume)


def command(server, folder, *arguments):
    words = [sys.executable, "-m", "aradmm", "solve", "--url", server.url, *arguments]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_the_command_deblurs_and_reconstructs_from_files(server, tmp_path):
    clean, psf, K = 255 * cases.photograph("camera", 48), cases.shake(7), cases.scanner(48, 30)
    blurred = cases.blurred(clean, psf, 1)["image"]
    tifffile.imwrite(tmp_path / "blurred.tif", blurred.astype("float32"))
    Image.fromarray(np.uint8(psf / psf.max() * 255)).convert("RGB").save(tmp_path / "psf.png")
    np.save(tmp_path / "rays.npy", (K @ clean.ravel()).reshape(30, -1))
    sparse.save_npz(tmp_path / "K.npz", K)

    assert command(server, tmp_path, "blurred.tif", "--set", "psf=psf.png").returncode == 0
    restored = tifffile.imread(tmp_path / "blurred.result.tif")
    errors = [np.std(x - clean[3:-3, 3:-3]) for x in (restored, blurred)]
    assert restored.dtype == "float32" and errors[0] < errors[1] / 4
    settings = ["--set", "operator=K.npz", "--set", "shape=[48,48]", "--set", "weight=1"]
    assert command(server, tmp_path, "rays.npy", *settings, "-o", "x.npy").returncode == 0
    assert np.std(np.load(tmp_path / "x.npy") - clean) < 0.1 * clean.std()
    refused = command(server, tmp_path, "blurred.tif", "--set", 'psf={"disk": 40}')
    assert refused.returncode == 2 and "larger than the picture" in refused.stderr


def test_twelve_bits_in_a_tiff_of_sixteen_fill_the_png(server, tmp_path):
    values = np.uint16(4000 * RAMP[0, ..., 0])
    tifffile.imwrite(tmp_path / "in.tif", values)
    result = denoised(server, tmp_path / "in.tif")
    assert result.png_scale == {"black": 0, "white": 4095} and shown(result).max() > 60_000
    assert np.array_equal(tifffile.imread(io.BytesIO(result.job.download("image.tif"))), values)


def test_an_ome_files_stage_positions_are_not_one_volume(api, tmp_path):
    with tifffile.TiffWriter(tmp_path / "two.ome.tif", ome=True) as file:
        for position in RAMP[..., 0]:
            file.write(position, metadata={"axes": "YX"})
    refused = api.try_upload(tmp_path / "two.ome.tif")
    assert refused.status_code == 422 and "2 separate images" in refused.text


IN_MICRONS = {"resolution": (4, 2), "imagej": True}
SIZES = {"PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3}


@pytest.mark.parametrize(
    ("values", "options", "named"),
    [
        (RAMP[0, ..., 0], {"resolution": (4, 2), "resolutionunit": "centimeter"}, {}),
        (RAMP[0, ..., :3], IN_MICRONS | {"metadata": {"unit": "um"}}, {"unit": "um"}),
        (
            RAMP[..., 0],
            IN_MICRONS | {"metadata": {"axes": "ZYX", "unit": "nm", "spacing": 3}},
            {"unit": "nm", "spacing": 3},
        ),
        (RAMP[..., 0], {"ome": True, "metadata": {"axes": "ZYX"} | SIZES}, {"unit": "um"}),
    ],
)
def test_a_tiff_keeps_its_pixel_size(server, tmp_path, values, options, named):
    tifffile.imwrite(tmp_path / "in.tif", np.uint8(255 * values), **options)
    back = denoised(server, tmp_path / "in.tif").job.download("image.tif")
    with tifffile.TiffFile(io.BytesIO(back)) as file:
        assert file.pages.first.resolution == pytest.approx((4, 2))
        assert named.items() <= (file.imagej_metadata or {}).items()
        assert named or file.pages.first.resolutionunit == tifffile.RESUNIT.CENTIMETER
        assert np.array_equal(file.asarray(), np.uint8(255 * values))


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_a_colour_profile_comes_back(server, tmp_path, suffix):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    path = tmp_path / f"in.{suffix}"
    Image.fromarray(np.uint8(255 * RAMP[0, ..., :3])).save(path, icc_profile=profile)
    result = denoised(server, path)
    for name in ("image.png", "image.tif"):
        with Image.open(io.BytesIO(result.job.download(name))) as back:
            back.load()
            assert back.info["icc_profile"] == profile


@pytest.mark.parametrize("kind", ["tv_denoising", "tv_restoration"])
def test_a_picture_with_alpha_can_be_taken_as_a_volume(server, tmp_path, kind):
    Image.fromarray(np.uint8(255 * RAMP[0, ..., :4])).save(tmp_path / "in.png")
    problem = {"type": kind, "image": tmp_path / "in.png", "volume": True, "weight": 1}
    result = Client(server.url).solve(problem)
    assert shown(result).shape == shown(result, "original").shape == (9, 3)
    assert tifffile.imread(io.BytesIO(result.job.download("image.tif"))).shape == (8, 9, 3)


def test_the_search_for_a_weight_shows_its_trials_and_hears_a_cancel(api):
    noise = np.random.default_rng(0).normal(size=(160, 60))
    stored = {"dataset": api.upload(saved(np.save, noise))["id"]}
    job = api.submit({"type": "tv_restoration", "image": stored, "angles": list(range(0, 180, 3))})
    until(lambda: any(stage["steps"] for stage in api.job(job)["progress"]["stages"]))
    assert api.job(job)["progress"]["stages"][0]["algorithm"] == "weight_search"
    api.post(f"/v1/jobs/{job}/cancel")
    result = api.result(job)
    assert result["status"] == "cancelled" and "cut its choice short" in result["warnings"][0]
    assert np.shape(result["solution"]["image"]) == (160, 160)


@pytest.mark.slow
def test_the_command_takes_a_mask_and_angles_from_files(server, tmp_path):
    clean = np.uint8(255 * cases.photograph("camera", 48))
    marks = np.zeros((48, 48, 3), np.uint8)
    marks[20, :, 0] = 255
    Image.fromarray(marks).save(tmp_path / "marks.png")
    Image.fromarray(np.maximum(clean, marks[..., 0])).save(tmp_path / "old.png")
    assert command(server, tmp_path, "old.png", "--set", "mask=marks.png").returncode == 0
    errors = np.asarray(Image.open(tmp_path / "old.result.png"), dtype=float) - clean
    assert np.abs(errors[20]).mean() < 20 and not np.delete(errors, 20, 0).any()

    angles = np.arange(0.0, 180, 6)
    phantom = cases.photograph("shepp_logan_phantom", 32)
    np.save(tmp_path / "angles.npy", angles)
    tifffile.imwrite(tmp_path / "scan.tif", radon(phantom, angles))
    assert command(server, tmp_path, "scan.tif", "--set", "angles=angles.npy").returncode == 0
    assert np.abs(tifffile.imread(tmp_path / "scan.result.tif") - phantom).mean() < 0.01
