import json
import sys

import pytest
from known import steady

from graywhale_spatial import cli


@pytest.fixture
def command(tmp_path, monkeypatch, capsys, caplog):
    """Runs the command in this process, in a folder that holds `steady.json`. Gives the status, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "steady.json").write_text(
        json.dumps(steady() | {"scenarios": {"noisy": {"parameters": {"extra": 0.3}}}})
    )

    def run(line):
        monkeypatch.setattr(sys, "argv", ["graywhale", *line.split()])
        with pytest.raises(SystemExit) as ending:
            cli.main()
        out, errors = capsys.readouterr()
        errors += "".join(f"{message}\n" for message in caplog.messages)  # Outside pytest, they are printed there.
        caplog.clear()
        return ending.value.code, out, errors

    return run
