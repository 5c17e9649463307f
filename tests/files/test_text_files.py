"""Decoding text as people save it, and writing files whole."""

import errno
import os
import stat

import pytest

from jaxdesign.errors import InputError, TooLargeError
from jaxdesign.files.atomic import write_whole
from jaxdesign.tables.text import decode, read_text

WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
def test_unicode_is_read_with_or_without_a_mark(encoding, mark, line_end):
    text = "θ,温度\n−1.5,20\n"
    assert decode((mark + text.replace("\n", line_end)).encode(encoding), "runs") == text


@pytest.mark.parametrize("rows", [1, 2000])
@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("T (°C);Dose (µg);2×3;–1", "cp1252"),
        ("Température;Durée", "cp1252"),
        ("Größe;Länge;Höhe (µm)", "cp1252"),
        ("presión;año", "cp1252"),
        ("é;x", "cp1252"),
        ("Температура;Время;Давление", "cp1251"),
        ("Ciśnienie;Stężenie;Prędkość", "cp1250"),
        ("温度;時間;サンプルの圧力", "cp932"),
    ],
)
def test_windows_code_pages_are_recognised(header, encoding, rows):
    text = header + "\n" + "1,5;20\n" * rows
    assert decode(text.encode(encoding), "runs") == text


def test_an_empty_file_is_empty_text():
    assert decode(b"", "runs") == ""


@pytest.mark.parametrize("data", [b"PK\x03\x04\x14\x00\x00\x00", b"\xff\xfea", bytes(range(256))])
def test_binary_data_is_refused(data):
    with pytest.raises(InputError, match="runs is not a text file"):
        decode(data, "runs")


def test_a_path_that_is_no_file_is_refused(tmp_path):
    for path in (tmp_path / "missing.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_text(path)
    with pytest.raises(InputError, match="not the path"):
        read_text(3)


def test_an_oversized_file_is_refused(tmp_path):
    (tmp_path / "runs.csv").write_text("12345")
    with pytest.raises(TooLargeError, match="larger than 4 bytes"):
        read_text(tmp_path / "runs.csv", max_bytes=4)


def test_text_is_written_as_utf8_with_its_own_line_ends(tmp_path):
    write_whole(tmp_path / "out", "θ\r\n")
    assert (tmp_path / "out").read_bytes() == b"\xce\xb8\r\n"
    assert os.listdir(tmp_path) == ["out"]


def test_a_failed_write_leaves_the_earlier_file_and_no_draft(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "out").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_whole(tmp_path / "out", b"later")
    assert (tmp_path / "out").read_text() == "earlier"
    assert os.listdir(tmp_path) == ["out"]


def test_overwriting_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_whole(link, "later")
    assert link.is_symlink()
    assert target.read_text() == "later"
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


def test_a_path_that_cannot_be_written_is_refused(tmp_path):
    for path in (tmp_path / "missing" / "out", tmp_path):
        with pytest.raises(InputError, match="Cannot write"):
            write_whole(path, "text")
