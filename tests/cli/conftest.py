import pytest
from click.testing import CliRunner

from tepplat.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the program in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
