"""`unsmear methods`."""

from unsmear.cli.terminal import print_table
from unsmear.core import parameters, registry


def list_all() -> None:
    print_table(
        (name, parameters.description(cls).partition("\n")[0])
        for name, cls in registry.restorers().items()
    )


def describe(name: str) -> None:
    cls = registry.lookup(name)
    print(f"{name}: {parameters.description(cls)}\n")
    print_table(
        (
            (p.word, p.accepts, p.default_in_words, p.help)
            for p in parameters.parameters(cls).values()
        ),
        ("Parameter", "Takes", "Default", "Meaning"),
    )
