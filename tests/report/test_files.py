"""Writing a result loses neither it nor what was there."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from twistfit import TwistfitError
from twistfit.report.files import check_outputs, replacing

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions and /dev")


@posix
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "log"])
def test_a_stream_that_leads_to_a_file_is_added_to(tmp_path, name):
    script = (
        "import sys; from twistfit.report.files import check_outputs, replacing\n"
        "check_outputs({'--residuals': sys.argv[1]}); print('before')\n"
        "with replacing(sys.argv[1]) as file: file.write('table\\n')\n"
        "print('after')"
    )
    log = tmp_path / "log"
    log.write_text("yesterday\n")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with log.open("a") as out:
        command = [sys.executable, "-c", script, name]
        subprocess.run(command, stdout=out, cwd=tmp_path, env=environment, check=True)
    assert log.read_text().split() == ["yesterday", "before", "table", "after"]


@posix
def test_a_stream_that_leads_to_an_input_is_refused(tmp_path):
    with (tmp_path / "data.csv").open("a") as data, pytest.raises(TwistfitError, match="an input"):
        check_outputs({"--residuals": f"/dev/fd/{data.fileno()}"}, [data.name])


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_permissions(write, mode):
    path = Path(write("old"))
    path.chmod(mode)
    with replacing(str(path)) as file:
        file.write("new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", mode)


@pytest.mark.skipif(os.name != "nt", reason="only Windows locks a file that is open")
def test_the_result_is_kept_beside_a_file_that_windows_has_locked(write, tmp_path):
    path = write("old", "fit.csv")
    refusal = pytest.raises(TwistfitError, match=r"result is in fit-1\.csv")
    with Path(path).open("rb"), refusal, replacing(path) as file:
        file.write("new")
    assert [p.read_text() for p in sorted(tmp_path.iterdir())] == ["new", "old"]


def test_the_result_is_kept_beside_a_file_that_is_open_elsewhere(write, monkeypatch, tmp_path):
    def locked(*_):
        raise PermissionError(13, "Access is denied")

    path = write("old", "fit.csv")
    write("older", "fit-1.csv")
    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(TwistfitError, match=r"result is in fit-2\.csv"), replacing(path) as file:
        file.write("new")
    contents = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert contents == {"fit.csv": "old", "fit-1.csv": "older", "fit-2.csv": "new"}


@pytest.mark.parametrize("target", ["bead.csv", "./sub/../bead.csv", "link.csv", "c.toml"])
def test_an_output_never_overwrites_an_input(run, write, hats, target):
    inputs = [Path(write(hats, "bead.csv")), Path(write("kinks = false", "c.toml"))]
    before = [path.read_bytes() for path in inputs]
    os.link("bead.csv", "link.csv")
    Path("sub").mkdir()
    assert run("fit be*.csv --config c.toml --residuals", target).status == 2
    assert [path.read_bytes() for path in inputs] == before


def test_an_interrupted_write_leaves_the_old_file(write, tmp_path):
    path = write("old", "fit.json")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]
