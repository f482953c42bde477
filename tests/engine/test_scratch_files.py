"""EPANET reads a copy of the model from a temporary folder, whatever that is called."""

import tempfile

import pytest
from support import design, star

from psdesign.engine import library, project


@pytest.mark.parametrize("name", ["Zoë Łukasz 李", "x" * 240], ids=["accented", "long"])
def test_any_temporary_folder_serves(tmp_path, monkeypatch, name):
    expected = design(tmp_path / "plain", star()).annual_cost
    (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / name))
    assert design(tmp_path / "odd", star()).annual_cost == expected


def test_a_name_outside_the_code_page_moves_the_copy_to_the_public_folder(tmp_path, monkeypatch):
    for name in ("李", "public"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "李"))
    monkeypatch.setenv("PUBLIC", str(tmp_path / "public"))
    monkeypatch.setattr(library, "native_path", lambda path: str(path).encode("cp1252"))
    with project.scratch_copy(b"model") as path:
        assert path.is_relative_to(tmp_path / "public") and path.read_bytes() == b"model"
