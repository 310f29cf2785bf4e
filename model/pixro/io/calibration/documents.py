"""YAML, JSON and XML, as OpenCV and ROS write them, to nested dicts and lists."""

import json
import re
import subprocess
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

from pixro.errors import InputError
from pixro.support.text import MAX_NESTING, check_brackets, first_line, in_binary_units, too_deep

MAX_YAML = 256 << 10  # characters, for a parser that is slow
MAX_VALUES = 1_000_000  # with YAML's aliases written out

_BY_OPENCV = re.compile(r"\A\s*%YAML|opencv[-_](?:matrix|storage)")
_BASE64 = re.compile(r'!!binary|type_id="binary"|"\$base64\$')
_OPENCV_READER = Path(__file__).with_name("opencv_storage.py")
_OPENCV_SECONDS = 30


class Repeated(list[object]):
    """The differing values of a key that is given more than once."""


class _SyntaxError(ValueError):
    pass


def parse_document(text: str) -> object:
    """The content decides the syntax, not the suffix. Scalars may come as strings. Raises `ValueError`."""
    if not text.strip():
        raise InputError("the file is empty")
    parse = {"<": _xml, "{": _json, "[": _json, "/": _json}.get(text.lstrip()[0], _yaml)
    check_brackets(text if parse is not _xml else "")
    by_opencv = bool(_BY_OPENCV.search(text))
    try:
        if by_opencv and _BASE64.search(text):
            raise _SyntaxError("its base64 data is damaged")
        document = parse(text)
    except RecursionError as error:
        raise too_deep() from error
    except _SyntaxError:
        if not by_opencv or (document := _read_by_opencv(text)) is None:
            raise
    _check_extent(document)
    return document


def _read_by_opencv(text: str) -> object:
    """For what only OpenCV understands, such as base64, `\\'` and `key:value`. None if it does not either.

    Its parser can crash on a damaged file, so it runs in a process of its own.
    """
    command = [sys.executable, "-P", str(_OPENCV_READER)]
    try:
        ran = subprocess.run(command, input=text.lstrip().encode(), capture_output=True, timeout=_OPENCV_SECONDS)
        return _merged(json.loads(ran.stdout, object_pairs_hook=_mapping)) if ran.returncode == 0 else None
    except (subprocess.TimeoutExpired, OSError, ValueError, RecursionError):
        return None


def _check_extent(document: object) -> None:
    level, count = [document], 0
    for _ in range(MAX_NESTING + 1):
        holders = [each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list)]
        if not holders:
            return
        if (count := count + sum(map(len, holders))) > MAX_VALUES:
            raise InputError(f"over the limit of {MAX_VALUES:,} values")
        level = [value for holder in holders for value in holder]
    raise too_deep()


def _mapping(items: Iterable[tuple[str, object]]) -> dict[str, object]:
    mapping: dict[str, object] = {}
    for key, value in items:
        earlier = mapping.setdefault(key, value)
        if isinstance(earlier, Repeated) and earlier is not value:
            earlier.append(value)
        elif earlier is not value and earlier != value:
            mapping[key] = Repeated([earlier, value])
    return mapping


def _merged(documents: list[object]) -> object:
    """OpenCV appends to a file by starting a new document."""
    mappings = [document for document in documents if isinstance(document, dict)]
    if len(mappings) == len(documents) > 1:
        return _mapping(item for document in mappings for item in document.items())
    return documents[0] if len(documents) == 1 else documents


def _xml(text: str) -> object:
    def content(element: ElementTree.Element) -> object:
        children = [(child.tag.rpartition("}")[2], content(child)) for child in element]
        if children:
            return [value for _, value in children] if children[0][0] == "_" else _mapping(children)
        words = (element.text or "").replace('"', "").split()
        return words if len(words) > 1 else "".join(words)

    if "<!ENTITY" in text:
        raise InputError("XML entities are not supported; write their values out")
    try:
        return content(ElementTree.fromstring(text.lstrip()))
    except ElementTree.ParseError as error:
        raise _SyntaxError(f"not valid XML: {error}") from error


def _json(text: str) -> object:
    def standard(match: re.Match[str]) -> str:
        return match[1] or ("NaN" if match[2] else "")

    # OpenCV writes // comments, .Nan and .Inf into its JSON. The first branch steps over strings.
    text = re.sub(r'("(?:[^"\\\n]|\\.)*+"?)|(-?\.(?:Nan|Inf))|//.*', standard, text)
    try:
        return json.loads(text, object_pairs_hook=_mapping, parse_int=float, strict=False)
    except json.JSONDecodeError as error:
        raise _SyntaxError(f"not valid JSON: line {error.lineno}: {error.msg}") from error


def _yaml(text: str) -> object:
    from ruamel.yaml import YAML, YAMLError
    from ruamel.yaml.constructor import DuplicateKeyError

    if re.search(r"(?mi)^header:", text[:4096]):  # `rostopic echo` gives a document for each message
        text = re.split(r"(?m)^---", text.lstrip("-\n "), maxsplit=1)[0]
    if len(text) > MAX_YAML:
        raise _SyntaxError(f"over the limit of {in_binary_units(MAX_YAML)} for YAML that OpenCV did not write")
    text = re.sub(r"(?m)^[ \t]*+%YAML.*", "", text)  # OpenCV's `%YAML:1.0` is not YAML
    hint = "; indent with spaces, not tabs" if re.search(r"(?m)^ *+\t", text) else ""
    text = text.expandtabs(4)  # left by editors
    try:
        with warnings.catch_warnings(action="ignore"):
            # The base loader ignores tags such as !!opencv-matrix. The C parser crashes on deep nesting.
            documents = [document for document in YAML(typ="base", pure=True).load_all(text) if document]
    except (YAMLError, AssertionError, TypeError, OverflowError) as error:  # the last three: odd directives and keys
        mark = getattr(error, "problem_mark", None)
        problem = first_line(Exception(getattr(error, "problem", None) or error))
        line = f"line {mark.line + 1}: " if mark else ""
        kind = InputError if isinstance(error, DuplicateKeyError) else _SyntaxError
        raise kind(f"not valid YAML: {line}{problem[:100]}{hint}") from error
    _check_extent(documents)  # before values are compared
    return _merged(documents)
