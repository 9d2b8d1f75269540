"""The examples in docs/pipeline.md run as they are printed."""

import os
import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "pipeline.md"


def test_the_examples(tmp_path, prefect_server, monkeypatch, capsys):
    blocks = dict(re.findall(r"```(sh|python)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL))
    script = f'mvce() {{ "$PYTHON" -m mvce "$@"; }}\n{blocks["sh"]}'
    monkeypatch.chdir(tmp_path)
    shell = subprocess.run(
        ["sh", "-ec", script],
        env={**os.environ, "PYTHON": sys.executable},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert (shell.returncode, shell.stderr) == (0, "")
    assert re.findall(r"lake@\d", shell.stdout) == ["lake@1", "lake@2", "lake@2", "lake@1"]
    assert shell.stdout.count("none was added") == 1
    exec(blocks["python"], {})
    assert "1010000" in capsys.readouterr().out
