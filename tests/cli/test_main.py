"""What all commands share: help, mistakes of usage, and the standard streams."""

import os
import subprocess
import sys

import pytest

from mvce.cli import COMMANDS, main
from tests.support import mvce_command


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_loads_nothing_slow(command):
    words = [sys.executable, "-X", "importtime", "-m", "mvce", *command, "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.stdout.startswith("usage: mvce")
    assert not loaded & {"numpy", "prefect", "pyarrow"}


def test_a_negative_value_with_an_exponent_is_no_flag(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("a,b\n0,0\n1,0\n0,1\n-9.99e30,5\n")
    assert main(["fit", str(tmp_path / "a.csv"), "--missing-value", "-9.99e30", "--json"]) == 0
    assert '"rows_skipped": 1,' in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "write a synthetic lake"),
        ("fitt lake", "no command 'fitt'. Did you mean 'fit'?"),
        ("--json fit lake", "the command must come first"),
        ("fit", "required: SOURCE. See `mvce fit --help`."),
        ("fit lake --colums=a", "Did you mean '--columns'?"),
        ("fit lake --sample_size 3", "Did you mean '--sample-size'?"),
        ("fit lake --cent", "unrecognized arguments: --cent."),
    ],
)
def test_a_mistake_of_usage_is_named(words, message, capsys):
    with pytest.raises(SystemExit, match=r"^2$"):
        main(words.split())
    out, err = capsys.readouterr()
    assert message in err and not out


def test_a_mistyped_family_gets_a_suggestion(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["study", "gausian"]) == 2
    assert "Did you mean 'gaussian'?" in capsys.readouterr().err


def test_a_failure_of_the_system_is_said_in_words(monkeypatch, capsys):
    def refuse(*_):
        raise OSError(5, "Input/output error", "lake")

    monkeypatch.setattr("mvce.api.fit.fit_with", refuse)
    assert main(["fit", "lake"]) == 1
    assert capsys.readouterr().err == "mvce fit: lake: Input/output error.\n"


@pytest.mark.skipif(os.name != "posix", reason="closes a descriptor before the program starts")
def test_a_closed_stream_loses_its_own_output_alone(tmp_path):
    (tmp_path / "a.csv").write_text("x\n1\n3\n")
    done = mvce_command("fit", tmp_path / "a.csv", preexec_fn=lambda: os.close(1))
    assert (done.returncode, done.stderr) == (0, "")
    done = mvce_command("fit", tmp_path / "b.csv", "--json", preexec_fn=lambda: os.close(2))
    assert (done.returncode, done.stdout) == (2, "")
