"""Parse XML, TOML and JSON, within limits that keep whatever walks through them safe."""

import json
import re
import tomllib
from collections.abc import Callable, Iterable
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from unsmear.io.limits import MOST_DEPTH, OverLimit

_TOO_DEEP = f"it is nested more than {MOST_DEPTH} deep"
_TOO_LONG = "it has a whole number of more than 18 digits"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# tomllib needs memory for the square of a dotted key's length.
_LONG_KEY = re.compile(
    rf"""^[\[ \t]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MOST_DEPTH}}}""", re.M
)


def parse_xml(text: str) -> Element:
    if "<!ENTITY" in text:
        raise OverLimit("its XML defines entities, which can expand without end")
    root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text.lstrip("\ufeff")))
    _check_depth(root, iter)
    return root


def xml_text(root: Element) -> str:
    """To be stored as UTF-8. It has no numeric references, since Bio-Formats cannot parse those."""
    text = _NOT_XML.sub("?", ElementTree.tostring(root, "unicode"))
    # ElementTree makes them only of the tabs and line breaks in an attribute.
    return '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"&#\d+;", " ", text)


def parse_settings(text: str, as_json: bool = False) -> Any:
    """TOML, or else JSON."""
    if not as_json and _LONG_KEY.search(text):
        raise OverLimit(_TOO_DEEP)
    try:
        content = (json if as_json else tomllib).loads(text)
    except RecursionError:
        raise OverLimit(_TOO_DEEP) from None
    except (json.JSONDecodeError, tomllib.TOMLDecodeError):
        raise
    except ValueError:  # Python's own limit on the digits of a number
        raise OverLimit(_TOO_LONG) from None
    _check_depth(content, _values_in)
    return content


def _values_in(value: Any) -> Iterable[Any]:
    if isinstance(value, int) and abs(value) >= 10**18:
        raise OverLimit(_TOO_LONG)
    return value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()


def _check_depth(root: Any, children: Callable[[Any], Iterable[Any]]) -> None:
    level = [root]
    for _ in range(MOST_DEPTH):
        level = [child for one in level for child in children(one)]
    if level:
        raise OverLimit(_TOO_DEEP)
