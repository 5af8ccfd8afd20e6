"""What goes wrong on a hospital's Windows PC, brought about here."""

import codecs
import io
import os
import stat
import sys
from pathlib import Path

import pytest

from napari_bgadjust import InputError, open_analysis
from napari_bgadjust.cli.process import print_any_text
from napari_bgadjust.storage.folder import replacing, replacing_file


def lock(monkeypatch, locked, probing=True):
    """As Excel does: the file cannot be replaced, moved or deleted."""
    for name in ("replace", "rename", "unlink"):
        real = getattr(Path, name)

        def refusing(*paths, real=real, **options):
            if locked in paths and (probing or len(set(paths)) > 1):
                raise PermissionError(13, "The process cannot access the file", str(locked))
            return real(*paths, **options)

        monkeypatch.setattr(Path, name, refusing)


def test_a_table_that_is_open_in_excel_stops_the_save_whole(tmp_path, analysis, monkeypatch):
    analysis.save(tmp_path)
    before, judged = (
        {p.name: p.read_bytes() for p in tmp_path.iterdir()},
        analysis.judged(1, "rejected"),
    )
    with monkeypatch.context() as patch:
        lock(patch, tmp_path / "lesions.csv")
        with pytest.raises(InputError, match=r"lesions\.csv' is open in another program.*Close it"):
            judged.save(tmp_path, overwrite=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before

    with monkeypatch.context() as patch:  # it is opened just after it was found free
        lock(patch, tmp_path / "lesions.csv", probing=False)
        with pytest.raises(InputError, match=r"lesions\.csv.*finishes saving"):
            judged.save(tmp_path, overwrite=True)
    assert open_analysis(tmp_path).lesions[0].status == "rejected"
    assert "rejected" in (tmp_path / "lesions.csv").read_text()


@pytest.mark.skipif(os.name == "nt", reason="reads the mode that stands in for Windows's ACL")
def test_files_are_not_made_in_an_owner_only_folder(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    with replacing(tmp_path / "out") as staging, replacing_file(tmp_path / "a.nii") as file:
        file.touch()
        assert {stat.S_IMODE(x.stat().st_mode) for x in (staging, file.parent, usual)} == {
            stat.S_IMODE(usual.stat().st_mode)
        }


def test_a_table_with_accents_tells_excel_that_it_is_utf_8(tmp_path, analysis):
    analysis.judged(1, note="œdème").save(tmp_path)
    assert (tmp_path / "lesions.csv").read_bytes().startswith(codecs.BOM_UTF8 + b"id,")
    assert (tmp_path / "possible.csv").read_bytes().startswith(b"id,")


def test_a_cp1252_console_takes_any_subject(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print_any_text()
    print("患者 ≥", flush=True)
    assert console.buffer.getvalue().startswith(b"\\u60a3")
