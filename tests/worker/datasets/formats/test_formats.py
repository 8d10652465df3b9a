"""Arrays, LIBSVM, MPS and images: read rightly, or refused."""

import gzip
import io

import h5py
import imagecodecs
import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image, ImageOps
from scipy import io as sio
from scipy import sparse

from tests.harness import Service, until
from tests.samples import REFERENCE, saved
from tests.worker.datasets.served import stored
from worker.datasets.formats.dispatch import read_file
from worker.datasets.reading import Hints
from worker.settings import Settings
from worker.store.bundle import Bundle

SAMPLES = REFERENCE / "files"
MATRIX = np.arange(1.0, 36).reshape(7, 5) % 9
PIXELS = np.random.default_rng(0).integers(0, 65536, (6, 9, 4)).astype(np.uint16)
BYTES = (PIXELS >> 8).astype(np.uint8)

MODEL = """NAME demo
OBJSENSE
    MAX
ROWS
 N gain
 L cap
 E link
COLUMNS
 a gain 4 cap 1
 a link 1
 b gain 1 cap 1
 c gain -1 link -1
 d gain 1
 e gain -1
RHS
 rhs cap 4 gain -10
RANGES
 rng link 1
BOUNDS
 MI bnd a
 UP bnd b 1
 FR bnd c
 FX bnd d 2
 LO bnd e -3
 PL bnd e
QUADOBJ
 a a -2
ENDATA
"""


def version_73(file, matrix):
    with h5py.File(file, "w", userblock_size=512) as hdf5:
        if sparse.issparse(matrix):
            group = hdf5.create_group("M")
            group.attrs["MATLAB_sparse"] = matrix.shape[0]
            group.update(data=matrix.data, ir=matrix.indices, jc=matrix.indptr)
        else:
            hdf5.create_dataset("M", data=matrix.T, fletcher32=True).attrs["MATLAB_class"] = (
                b"double"
            )
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file")


KEPT_BYTES = 130
"""A file is cut only after its first 128 bytes, by which its format is recognised."""


def picture(pixels, kind="PNG", mode=None, **options):
    image = Image.fromarray(pixels)
    return saved((image.convert(mode) if mode else image).save, kind, **options)


# Each format's file of MATRIX, and whether it has a checksum that reveals any damage.
FILES = {
    "npy": (saved(np.save, np.asfortranarray(MATRIX).astype(">i4")), False),
    "npz": (saved(np.savez_compressed, M=MATRIX), True),
    "sparse npz": (saved(sparse.save_npz, sparse.csc_array(MATRIX)), True),
    "mat": (saved(sio.savemat, {"M": MATRIX}), False),
    "sparse mat": (saved(sio.savemat, {"M": sparse.csc_array(MATRIX)}, do_compression=True), True),
    "mat 7.3": (saved(version_73, MATRIX), False),
    "sparse mat 7.3": (saved(version_73, sparse.csc_array(MATRIX)), False),
    "mtx": (saved(sio.mmwrite, sparse.coo_array(MATRIX)), False),
    "dense mtx": (saved(sio.mmwrite, MATRIX), False),
    "png": (picture(MATRIX.astype(np.uint8)), True),
    "tiff": (picture(MATRIX.astype(np.uint8), "TIFF"), False),
    "csv": (saved(np.savetxt, MATRIX, delimiter=","), False),
    "csv.gz": (gzip.compress(saved(np.savetxt, MATRIX)), True),
    "xlsx": (saved(pd.DataFrame(MATRIX, columns=list("abcde")).to_excel, index=False), True),
    "parquet": (saved(pd.DataFrame(MATRIX, columns=list("abcde")).to_parquet), False),
}
OTHERS = {
    "mps": MODEL.encode(),
    "libsvm": b"1 1:2 3:4.5\n-1 2:1\n" * 5,
    "jpeg": picture(BYTES[..., :3], "JPEG"),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_matrix(api, name):
    np.testing.assert_array_equal(stored(api, api.upload(FILES[name][0])).values, MATRIX)


@pytest.mark.parametrize("name", [*FILES, *OTHERS])
def test_damaged_files_are_refused_or_read_rightly(api, name):
    content, has_checksum = FILES.get(name) or (OTHERS[name], False)
    rng = np.random.default_rng(len(name))
    for turn in range(12):
        cut = turn % 2 == 0
        damaged = bytearray(content)
        if not cut:
            for place in rng.integers(len(content), size=2):
                damaged[place] = rng.integers(256)
        elif len(content) > KEPT_BYTES:
            damaged = damaged[: rng.integers(KEPT_BYTES, len(content))]
        response = api.try_upload(bytes(damaged))
        assert response.status_code in (201, 413, 422), response.text
        # A changed digit, or text cut after a row, is a sound file that says something else.
        detectable = has_checksum or (
            cut and name in FILES and "csv" not in name and "mtx" not in name
        )
        if response.status_code != 201:
            assert response.json()["detail"].startswith("file: ")
        elif detectable:
            np.testing.assert_array_equal(stored(api, response.json()).values, MATRIX)


def test_pickles_and_links_are_never_followed(api):
    assert "pickled" in api.try_upload(saved(np.save, np.array([{}]))).json()["detail"]

    def linked(file):
        with h5py.File(file, "w") as hdf5:
            hdf5["M"] = h5py.ExternalLink("other.h5", "/M")

    assert "link" in api.try_upload(saved(linked)).json()["detail"]


@pytest.mark.parametrize(
    ("content", "pixels"),
    [
        (picture(PIXELS[..., 0]), PIXELS[..., 0]),
        (picture(PIXELS[..., 0], "TIFF"), PIXELS[..., 0]),
        (bytes(imagecodecs.png_encode(PIXELS)), PIXELS),
        (
            bytes(imagecodecs.tiff_encode(PIXELS[..., :3].copy(), photometric="rgb")),
            PIXELS[..., :3],
        ),
        (picture(BYTES), BYTES),
        (picture(BYTES[..., :2]), BYTES[..., :2]),
        (picture(BYTES[..., 0], mode="P"), BYTES[..., 0]),
    ],
    ids=["grey 16", "TIFF 16", "RGBA 16", "TIFF RGB 16", "RGBA", "grey and alpha", "palette"],
)
def test_images_come_back_as_they_came(api, content, pixels):
    job_id = stored(api, api.upload(content)).job_id
    back = imagecodecs.png_decode(api.get(f"/v1/jobs/{job_id}/result/image.png").content)
    np.testing.assert_array_equal(back, pixels, strict=True)


@pytest.mark.parametrize("name", ["05_int8.tif", "05_float64.tif", "05_float32_rgb.tif"])
def test_tiff_samples(api, name):
    np.testing.assert_array_equal(
        stored(api, api.upload(SAMPLES / name)).values, tifffile.imread(SAMPLES / name)
    )


@pytest.mark.parametrize("dtype", ["int16", "uint32", "int64", "float16"])
def test_other_tiff_samples(api, dtype):
    pixels = (np.arange(12).reshape(3, 4) - (0 if dtype == "uint32" else 5)).astype(dtype)
    np.testing.assert_array_equal(
        stored(api, api.upload(saved(tifffile.imwrite, pixels, byteorder=">"))).values, pixels
    )


def test_white_is_zero_at_both_depths(api):
    deep = SAMPLES / "05_white_is_zero_16.tif"
    np.testing.assert_array_equal(
        stored(api, api.upload(deep)).values, 65535 - tifffile.imread(deep)
    )
    shallow = saved(tifffile.imwrite, np.eye(3, dtype=np.uint8), photometric="miniswhite")
    np.testing.assert_array_equal(stored(api, api.upload(shallow)).values, 255 - np.eye(3))


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF"])
@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("channels", [0, slice(3), slice(4)])
def test_exif_orientation(tmp_path, kind, orientation, channels):
    channels = slice(3) if kind == "JPEG" and channels else channels
    exif = Image.Exif()
    exif[274] = orientation
    (tmp_path / "image").write_bytes(picture(BYTES[..., channels], kind, exif=exif))
    read_file(tmp_path / "image", tmp_path / "bundle", Hints(), Settings())
    upright = ImageOps.exif_transpose(Image.open(io.BytesIO((tmp_path / "image").read_bytes())))
    upright = upright.convert("RGB") if channels else upright
    np.testing.assert_array_equal(Bundle(tmp_path / "bundle")["image"], upright)


def test_libsvm_files_line_up(api):
    train = api.upload("1 3:1 0:2 # note\n2 1:1\n4 qid:7 2:1 3:2\n\n3 0:1 2:5\n")
    fit = api.solve({"type": "elastic_net", "data": {"dataset": train["id"]}, "l1": 0, "l2": 1})
    coef, intercept = np.array(fit["solution"]["coef"]), fit["solution"]["intercept"]
    for text, rows in (("0 2:1 1:3\n", [[0, 3, 1, 0]]), ("0 3:1 9:5\n", [[0, 0, 0, 1]])):
        data = {"dataset": api.upload(text)["id"]}
        reply = api.post(f"/v1/jobs/{fit['id']}/predict", json={"data": data}).json()
        np.testing.assert_allclose(reply["predictions"], rows @ coef + intercept)
    assert "line 2" in api.try_upload("1 1:1\n1 2:1 2:3\n").json()["detail"]
    assert "line 2" in api.try_upload("1 1:1\n1 2:1 3:x\n").json()["detail"]


@pytest.mark.parametrize(
    "text",
    [
        MODEL,
        MODEL.replace("OBJSENSE\n   ", "OBJSENSE"),
        MODEL.replace("QUADOBJ", "QMATRIX"),
        "*SENSE:Maximize\n" + MODEL.replace("OBJSENSE\n", "*"),
    ],
)
def test_a_model_with_every_section(api, text):
    result = api.solve({"type": "quadratic_program", "model": {"dataset": api.upload(text)["id"]}})
    # max 4a − a² + b − c + d − e + 10, with 0 ≤ a − c ≤ 1
    np.testing.assert_allclose(result["solution"]["x"], [1.5, 1, 0.5, 2, -3], atol=1e-6)
    assert result["objective"] == pytest.approx(19.25)
    assert result["variable_names"] == list("abcde")


@pytest.mark.parametrize(
    ("lower", "status"), [("", "converged"), (" LO bnd b 0\n", "infeasible")], ids=["none", "zero"]
)
def test_a_negative_upper_bound_frees_an_unstated_lower_one(api, lower, status):
    dataset = api.upload(MODEL.replace(" UP bnd b 1\n", " UP bnd b -2\n" + lower))
    result = api.solve({"type": "quadratic_program", "model": {"dataset": dataset["id"]}})
    assert result["status"] == status
    assert any("unbounded below" in note for note in dataset["notes"]) == (not lower)
    if not lower:
        assert result["objective"] == pytest.approx(16.25)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("a link 1", "a lnik 1", "lnik"),
        ("cap 4", "cap 4,5", "line 16"),
        ("ENDATA", "SOS\n S1 a\nENDATA", "SOS"),
        ("ENDATA", "", "ENDATA"),
    ],
)
def test_unsound_models_are_refused(api, old, new, cause):
    assert cause in api.try_upload(MODEL.replace(old, new)).json()["detail"]


def test_a_program_with_an_unknown_array_is_refused(api):
    dataset = api.upload(saved(np.savez, q=[1.0], Aeq=[[1.0]]))["id"]
    response = api.try_submit({"type": "quadratic_program", "model": {"dataset": dataset}})
    assert "Aeq" in response.json()["detail"]


@pytest.mark.slow
def test_limits(tmp_path):
    limits = {"max_upload_bytes": 50_000, "max_decompressed_bytes": 10**6, "max_pixels": 100}
    with Service(tmp_path, workers=1, max_dimension=10**4, max_json_bytes=500, **limits) as service:
        for content, setting in (
            (b"1,2\n" * 20_000, "UPLOAD_BYTES"),
            (gzip.compress(b"1,2\n" * 10**6), "DECOMPRESSED_BYTES"),
            (saved(np.savez_compressed, np.zeros((900, 900), np.uint8)), "DECOMPRESSED_BYTES"),
            (picture(np.zeros((20, 20), np.uint8)), "PIXELS"),
            ("1 99999999999:1\n", "DIMENSION"),
            ("%%MatrixMarket matrix coordinate real general\n999999 2 1\n1 1 1\n", "DIMENSION"),
        ):
            response = service.api.try_upload(content)
            assert response.status_code == 413 and f"ARADMM_MAX_{setting}" in response.text
        assert service.api.post("/v1/jobs", json={"name": "x" * 600}).status_code == 413
        until(lambda: not list((tmp_path / "data").glob("[di]*/*")))
