from dataclasses import dataclass

import pytest

import unsmear


@dataclass(frozen=True)
class Same:
    def fit(self, sample, context):
        return unsmear.Model(diagnostics={"verdict": "unchanged"})

    def apply(self, tile, model, context):
        return tile


@pytest.fixture
def convert(cli, monkeypatch):
    """Runs the command line with a method that changes nothing, and gives what it says."""
    lookup = unsmear.core.registry.lookup
    monkeypatch.setattr(
        "unsmear.core.registry.lookup", lambda n: Same if n in ("same", "Same") else lookup(n)
    )

    def run(source, line):
        status, said, errors = cli(f"restore -m same -o {line}", source)
        assert status == 0, errors
        return " ".join(said.split())

    return run
