import subprocess
import sys
from pathlib import Path

import pytest

import lpformula
from lpformula.__main__ import main


def test_prints_a_summary_and_writes_a_png_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(lpformula.__file__).parents[1]))
    command = [sys.executable, "-m", "lpformula"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Response of unemp to gdp" in run.stdout
    assert (tmp_path / "lpformula_demo.png").read_bytes().startswith(b"\x89PNG")


def test_unwritable_output_is_reported(tmp_path, capsys):
    assert main(["--output", str(tmp_path / "absent" / "plot.png")]) == 1
    assert "Cannot write" in capsys.readouterr().err


def test_unknown_format_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["--output", "plot.docx"])
    assert "must end in" in capsys.readouterr().err
