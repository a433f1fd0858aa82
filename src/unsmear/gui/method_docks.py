"""One dock for each restorer, made when napari asks for it by name (with _ for -)."""

from unsmear.core import registry
from unsmear.gui.dock import Dock


def __getattr__(name: str) -> type[Dock]:
    method = name.replace("_", "-")
    if method not in registry.names():
        raise AttributeError(name)
    return type(name, (Dock,), {"only": method, "__module__": __name__})
