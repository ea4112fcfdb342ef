"""However a file is damaged, reading it gives a result or an `InputError`."""

import gzip
import io
import struct
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.io.wavfile
import scipy.sparse
from PIL import Image

from spikeloom.core import InputError
from spikeloom.data import Reading, load_dataset
from spikeloom.data.readers.stored import idx

TRIES = 40
RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(12, 3)).round(2), np.arange(12) // 4
PICTURE = RNG.integers(0, 256, (8, 8), np.uint8)
EVENTS = np.rec.fromarrays(
    [np.arange(12) * 9, *RNG.integers(0, 5, (2, 12)), Y % 2], names="t,x,y,p"
)
ROWS = [[n // 4, f"2024-01-0{n % 4 + 1}", *X[n].tolist(), "abc"[Y[n]]] for n in range(12)]
ROWS.insert(0, ["sample", "time", "u", "v", "w", "label"])
TEXT = "".join(",".join(map(str, row)) + "\n" for row in ROWS).encode()


def cells():
    array = np.empty(3, object)
    array[:] = [X[:4], X[4:7], X[7:]]
    return array


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=X, compression="gzip")
        file["y"] = [str(label) for label in Y]


def write_matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        refs = [file.create_dataset(f"#refs#/{n}", data=x.T).ref for n, x in enumerate(cells())]
        file.create_dataset("x", data=[refs], dtype=h5py.ref_dtype)
    path.write_bytes(b"MATLAB 7.3" + path.read_bytes()[10:])


def write_workbook(path):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save(packed := io.BytesIO())
    with zipfile.ZipFile(packed) as source, zipfile.ZipFile(path, "w") as target:
        for name in (name for name in source.namelist() if "docProps" not in name):  # It has dates.
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)


def write_parquet(path):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    parquet.write_table(pyarrow.table(list(zip(*ROWS[1:], strict=True)), ROWS[0]), path)


def matlab(arrays, **options):
    return lambda path: scipy.io.savemat(path, arrays, **options)


WRITERS = {
    "series.csv": lambda path: path.write_bytes(TEXT),
    "series.csv.gz": lambda path: path.write_bytes(gzip.compress(TEXT, mtime=0)),
    "bare.csv": lambda path: np.savetxt(path, np.c_[X, Y], "%g", ","),
    "events.csv": lambda path: np.savetxt(path, EVENTS, "%d", ",", header="t,x,y,p"),
    "d.xlsx": write_workbook,
    "d.parquet": write_parquet,
    "d.npy": lambda path: np.save(path, X),
    "events.npy": lambda path: np.save(path, EVENTS),
    "d.npz": lambda path: np.savez_compressed(path, *cells(), y=[0, 1, 0]),
    "d.h5": write_hdf5,
    "v4.mat": matlab({"x": X, "y": Y}, format="4"),
    "v5.mat": matlab({"set": {"x": cells(), "y": [0, 1, 0]}}),
    "v7.mat": matlab({"x": X, "y": Y}, do_compression=True),
    "sparse.mat": matlab({"x": scipy.sparse.csc_matrix(X)}),
    "v73.mat": write_matlab_73,
    "d.wav": lambda path: scipy.io.wavfile.write(path, 8000, (X.ravel() * 999).astype(np.int16)),
    "images.idx": lambda path: path.write_bytes(idx.pack(PICTURE[None])),
}
for suffix in ("png", "jpg", "bmp", "gif", "tif", "webp", "pgm"):
    WRITERS[f"d.{suffix}"] = Image.fromarray(PICTURE).save


def damaged(content, rng):
    at, way = int(rng.integers(len(content))), rng.integers(5)
    if way == 0:
        return content[:at]
    if way == 1:
        return content[:at] + content[at + int(rng.integers(1, 9)) :]
    if way == 2:
        return content[:at] + b"\xff\xff\xff\x7f" + content[at + 4 :]
    changed = np.frombuffer(content, np.uint8).copy()
    places = rng.integers(len(content), size=rng.integers(1, 5))
    changed[places] = rng.choice(changed, len(places)) if way == 3 else rng.integers(256)
    return changed.tobytes()


@pytest.mark.parametrize(
    ("sound", "broken"),
    [
        (struct.pack("<4i", 5, 8, 1, 3), struct.pack("<4i", 5, 8, 1 << 28, 3)),  # The cells' shape.
        (struct.pack("<2i", 9, 96), struct.pack("<2i", 1 << 15, 96)),  # The type of some numbers.
    ],
)
def test_scipy_is_not_given_a_variable_on_which_it_would_crash(tmp_path, sound, broken):
    WRITERS["v5.mat"](path := tmp_path / "d.mat")
    path.write_bytes(path.read_bytes().replace(sound, broken, 1))
    with pytest.raises(InputError, match=r"it is damaged.*a variable"):
        load_dataset(path)


def test_nor_is_it_given_sparse_columns_that_end_before_they_begin(tmp_path):
    WRITERS["sparse.mat"](path := tmp_path / "d.mat")
    starts = scipy.sparse.csc_matrix(X).indptr.astype("<i4")
    path.write_bytes(path.read_bytes().replace(starts.tobytes(), starts[:-1].tobytes() + bytes(4)))
    with pytest.raises(InputError, match="columns are out of order"):
        load_dataset(path)


def test_pyarrow_is_not_asked_about_a_chunk_on_which_it_would_abort(tmp_path):
    write_parquet(path := tmp_path / "d.parquet")
    content, refused = path.read_bytes(), 0
    footer = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    for at in range(footer, footer + 120):  # Each column's type, and whether it may be missing.
        path.write_bytes(content[:at] + b"\4" + content[at + 1 :])
        try:
            load_dataset(path, "train", Reading(fits=True))
        except InputError:
            refused += 1
    assert refused


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert len(load_dataset(path, "train", Reading(fits=True)))
    content, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    for _ in range(TRIES):
        path.write_bytes(damaged(content, rng))
        try:
            assert len(load_dataset(path, "train", Reading(fits=True)))
        except InputError as error:
            assert str(error).startswith(str(path))
            refused += 1
    assert refused
