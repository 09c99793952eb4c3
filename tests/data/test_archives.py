import gzip
import io
import lzma
import random
import struct
import tarfile
import tracemalloc
import zipfile
from bz2 import compress as bzip2
from contextlib import suppress
from dataclasses import asdict

import pandas as pd
import pytest

from tests.support.tables import options, read, refusal, workbook
from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.data.io.table import read_table

CSV = b"time,event\n5,1\n7,0\n"
WORKBOOK = workbook(log=[["time", "event"], [5, 1], [7, 0]])
FILES = {
    "csv": CSV,
    "xlsx": WORKBOOK,
    "parquet": pd.DataFrame({"time": [5, 7], "event": [1, 0]}).to_parquet(),
    "json": b'{"time": [5, 7], "event": [1, 0]}',
    "html": b"<table><tr><td>time<td>event<tr><td>5<td>1<tr><td>7<td>0</table>",
}
FLAGS, SIZE = 8, 24  # places in an entry of a zip's directory


def zipped(files, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def declaring(archive, place, value):
    changed = bytearray(archive)
    struct.pack_into("<H" if place == FLAGS else "<I", changed, archive.rindex(b"PK\x01\x02") + place, value)
    return bytes(changed)


def tarred():
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("log.csv"))
    return file.getvalue()


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"log": content})], ids=["gzip", "zip"])
def test_any_file_may_be_packed(pack, kind):
    file = pack(FILES[kind])
    detected = asdict(read_table(file, options()).format)
    assert detected["type"] == kind
    data = read(file, format=detected)
    assert (data.lower.tolist(), data.failed.tolist()) == ([5, 7], [True, False])


def test_all_members_of_a_gzip_are_read():
    assert read(b"".join(map(gzip.compress, [CSV, b"", b"9,0\n"]))).lower.tolist() == [5, 7, 9]


def test_litter_in_a_zip_is_ignored():
    litter = ["out/", "__MACOSX/out/._log.csv", "out/.DS_Store", "Thumbs.db", "~$log.xlsx", "README.txt", "plot.png"]
    assert read(zipped(dict.fromkeys(litter, b"time\n1\n") | {"./out/log.csv": CSV})).lower.tolist() == [5, 7]


def test_the_name_within_tells_json_lines():
    record = b'{"time": 5}\n'
    assert read_table(zipped({"log.jsonl": record}), options()).format.type == "jsonl"
    assert read_table(gzip.compress(record), options(), filename="log.jsonl.gz").format.type == "jsonl"


REFUSED = {
    "'failed.csv', 'running.csv'. Send one table, with the rows of all": zipped(
        {"failed.csv": CSV, "running.csv": CSV}
    ),
    "holds no table": zipped({}),
    "password": declaring(zipped({"log.csv": CSV}), FLAGS, 1),
    "another method": zipped({"log.csv": CSV}, zipfile.ZIP_BZIP2),
    "zip archive. It is damaged": zipped({"log.csv": CSV}, zipfile.ZIP_STORED).replace(b"5,1", b"6,1"),
    "another archive (zip)": zipped({"log.zip": zipped({"log.csv": CSV})}),
    "another archive (gzip)": gzip.compress(gzip.compress(CSV)),
    "another archive (tar)": gzip.compress(tarred()),
    "bzip2": bzip2(CSV),
    "xz": lzma.compress(CSV),
    "7z": b"7z\xbc\xaf\x27\x1c\x00\x04",
    "RAR": b"Rar!\x1a\x07\x01\x00",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_cause(cause):
    assert cause in refusal(REFUSED[cause]).detail


def test_a_gzip_that_is_cut_short_or_changed_is_refused():
    first, second = gzip.compress(CSV), gzip.compress(b"9,0\n11,0\n", compresslevel=0)
    for end in range(1, len(second)):
        assert "damaged" in refusal(first + second[:end]).detail
    assert "damaged" in refusal(first + second.replace(b"9,0", b"8,0")).detail


def test_a_damaged_zip_is_read_rightly_or_refused():
    rng = random.Random(1)
    for _ in range(300):
        file = bytearray(zipped({"log.csv": CSV}))
        file[rng.randrange(4, len(file))] = rng.randrange(256)
        with suppress(Refusal):
            assert read(bytes(file)).lower.tolist() == [5, 7]


def test_the_limit_on_unpacking_holds():
    for file in (gzip.compress(CSV), zipped({"log.csv": CSV})):
        assert len(read(file, (), Limits(max_unpacked_bytes=len(CSV)))) == 2
        error = refusal(file, (), Limits(max_unpacked_bytes=len(CSV) - 1), code="too_large")
        assert "max_unpacked_bytes" in error.detail


def test_a_bomb_is_refused_in_little_memory_whatever_it_declares():
    honest = zipped({"log.csv": bytes(40_000_000)})
    members = gzip.compress(bytes(4_000_000)) * 10 + gzip.compress(CSV)
    for file, code in [(honest, "too_large"), (declaring(honest, SIZE, 19), "invalid_data"), (members, "too_large")]:
        tracemalloc.start()
        refusal(file, code=code)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 5_000_000


def test_packing_twice_does_not_multiply_the_limit():
    file = io.BytesIO(WORKBOOK)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("padding", bytes(1_000_000))
        archive.writestr("bomb", bytes(40_000_000), zipfile.ZIP_DEFLATED)
    assert "times its size" in refusal(gzip.compress(file.getvalue()), code="too_large").detail
