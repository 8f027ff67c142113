"""JSON, and the literals of a Python script: lists, lists of lists, records. Nothing is run."""

import ast
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from valvepoint.formats.cells.factors import split_factor
from valvepoint.formats.syntax.block import Block, cell_text, computed, matrix, vector
from valvepoint.formats.syntax.delimited import as_heading
from valvepoint.formats.syntax.matlab import Code, changed_by
from valvepoint.limits import MAX_CELLS

_CONTAINERS = {"array", "asarray", "matrix", "mat", "list", "tuple", "DataFrame", "Series"}
_CHANGES = {"append", "extend", "insert", "pop", "remove", "reverse", "sort", "update", "fill"}
_CONSTANTS = {"inf": float("inf"), "nan": None}


@dataclass(frozen=True)
class _Computed:
    line: int

    def __str__(self) -> str:
        return f"code in line {self.line}"


def read_json(text: str) -> list[Block] | None:
    """None unless `text` is JSON, or a JSON record on each line."""
    try:
        try:
            return _blocks("", json.loads(text))
        except ValueError:
            return _blocks("", [json.loads(line) for line in text.splitlines() if line.strip()])
    except (ValueError, RecursionError):
        return None


def read_python(text: str) -> tuple[list[Block], list[Code]] | None:
    """The data and the code that sets variables. None unless `text` is Python."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the script's style
            tree = ast.parse(text.strip(" "))
        return _assignments(tree, text.splitlines())
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _assignments(tree: ast.Module, lines: list[str]) -> tuple[list[Block], list[Code]]:
    found: dict[str, list[Block]] = {}
    code = []
    for node, function in _statements(tree):
        for name, plain, value in _targets(node, function):
            try:
                if not plain or (name and name in found):
                    raise ValueError
                blocks = _blocks(name, _literal(value))
                found[name or str(len(found))] = [
                    _with_comments(b, lines, node.lineno, value) for b in blocks
                ]
            except (ValueError, TypeError, ArithmeticError):
                if name and (name in found or not isinstance(node, ast.Return)):
                    code.append(Code(node.lineno, lines[node.lineno - 1].strip(), (name,)))
                    fault = changed_by(name, node.lineno)
                    owner = name if name in found else name.partition(".")[0]
                    if owner in found:
                        found[owner] = [replace(block, fault=fault) for block in found[owner]]
    return [block for blocks in found.values() for block in blocks], code


def _statements(node: ast.AST, function: str = "") -> Iterator[tuple[ast.stmt, str]]:
    """Each with the name of the function that it is in."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.stmt):
            yield child, function
        if not isinstance(child, ast.expr):
            yield from _statements(
                child, child.name if isinstance(child, ast.FunctionDef) else function
            )


def _targets(node: ast.stmt, function: str) -> list[tuple[str, bool, Any]]:
    """Each variable that a statement sets, whether it sets all of it, and to what."""
    match node:
        case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values):
            return [(*_name(x), value) for x, value in zip(targets, values, strict=True)]
        case ast.Assign([ast.Tuple(targets)]):
            return [(_name(target)[0], False, None) for target in targets]
        case ast.Assign([target, *_], value) | ast.AnnAssign(target, _, value):
            return [(*_name(target), value)]
        case ast.AugAssign(target) | ast.Delete([target, *_]):
            return [(_name(target)[0], False, None)]
        case ast.Expr(ast.Call(ast.Attribute(target, method))) if method in _CHANGES:
            return [(_name(target)[0], False, None)]
        case ast.Return(ast.Constant()) | ast.Expr(ast.Constant()):
            return []
        case ast.Return(value):
            return [(function, True, value)]
        case ast.Expr(value):
            return [("", True, value)]
    return []


def _name(node: ast.expr) -> tuple[str, bool]:
    match node:
        case ast.Name(name):
            return name, True
        case ast.Subscript(owner, ast.Constant(str(key))) | ast.Attribute(owner, key):
            name, whole = _name(owner)
            return (f"{name}.{key}" if whole else name), whole
        case ast.Subscript(owner):
            return _name(owner)[0], False
    return "", False


def _literal(node: Any) -> Any:
    """The value of an expression of constants. A `ValueError` for any other."""
    match node:
        case ast.Constant(value):
            return value
        case ast.List(items) | ast.Tuple(items):
            return [_literal(item) for item in items]
        case ast.Dict(keys, values):
            return _entries(zip(map(_literal, keys), values, strict=True))
        case ast.UnaryOp(ast.USub(), operand):
            return -_literal(operand)
        case ast.Attribute(_, name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.Attribute(owner, "T") if isinstance(_literal(owner), list):
            return [list(column) for column in zip(*_literal(owner), strict=True)]
        case ast.BinOp(ast.Constant(10), ast.Pow(), power):
            return float(f"1e{_literal(power)}")
        case ast.BinOp(left, ast.Mult() | ast.Div() as sign, right):
            if isinstance(left, ast.List | ast.Tuple) or isinstance(right, ast.List | ast.Tuple):
                raise ValueError  # that repeats a list
            a = _literal(left)
            b = _literal(right)
            b = 1 / b if isinstance(sign, ast.Div) else b
            return _times(a, b) if isinstance(a, list) else _times(b, a)
        case ast.Call(ast.Name(name), [], keywords) if name == "dict" or name.istitle():
            return _entries((keyword.arg, keyword.value) for keyword in keywords)
        case ast.Call(ast.Name(name) | ast.Attribute(_, name), [data], keywords):
            if name in _CONTAINERS:
                options = {k.arg: _literal(k.value) for k in keywords if k.arg != "dtype"}
                if options.keys() - {"columns", "index"} or (
                    "index" in options and len(options) < 2
                ):
                    raise ValueError
                return {"data": _literal(data), **options} if options else _literal(data)
    raise ValueError


def _entries(pairs: Iterable[tuple[Any, ast.expr]]) -> dict[Any, Any]:
    """A dict's values, so that one which only code gives does not hide the others."""
    entries = {}
    for key, value in pairs:
        try:
            entries[key] = _literal(value)
        except ValueError:
            if not (isinstance(value, ast.Name) and value.id == key):  # that is read on its own
                entries[key] = _Computed(value.lineno)
    return entries


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, list):
        return [_times(item, factor) for item in value]
    return float(f"{float(value) * float(factor):.15g}")


def _with_comments(block: Block, lines: list[str], line: int, value: ast.expr) -> Block:
    """`block` under the comments just above its statement, and those that open it."""
    start = line - 1
    end = line
    while start and line - start < 10 and lines[start - 1].lstrip().startswith("#"):
        start -= 1
    opens = lines[line - 1].partition("#")[0].rstrip().endswith(("[", "("))
    while opens and end < len(lines) and lines[end].lstrip().startswith("#"):
        end += 1
    comments = [text.partition("#")[2].strip("# \t") for text in lines[start:end] if "#" in text]
    if comments and any(isinstance(node, ast.BinOp) for node in ast.walk(value)):
        comments = [split_factor(comment)[0] for comment in comments]  # it is applied already
    first = next(iter(block.rows), (0, []))[1]
    named = block.entries or not any(cell[-1:].isdigit() for cell in first[1:])
    return replace(block, above=as_heading(comments, 0 if named else len(first)))


def _blocks(name: str, value: Any) -> list[Block]:
    if isinstance(value, _Computed):
        return [computed(name, value.line)]
    if not isinstance(value, list | dict):
        return [vector(name, [_cell(value)])] if type(value) in (int, float) else []
    items = list(value.values() if isinstance(value, dict) else value)
    if not items:
        return []
    if not any(isinstance(item, list | dict) for item in items):
        labels = [str(key) for key in value] if isinstance(value, dict) else []
        return [vector(name, list(map(_cell, items)), labels)]
    if isinstance(value, list):
        if all(isinstance(item, dict) for item in items):
            return _records(name, items, [])
        if not all(items) or any(isinstance(x, list) for item in items for x in _as_list(item)):
            return [vector(name, [_cell(item or None) for item in items])]  # ranges, by unit
        return [matrix(name, (list(map(_cell, _as_list(item))) for item in items))]
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        rows = [value["columns"], *map(_as_list, value["data"])]
        index = value.get("index")
        if isinstance(index, list):
            rows = [[label, *row] for label, row in zip(["", *index], rows, strict=True)]
        return [matrix(name, (list(map(_cell, row)) for row in rows))]
    if len({str(key).rstrip("0123456789") for key in value}) == 1 < len(value) and all(
        isinstance(item, list) for item in items
    ):  # a row for each of G1, G2...
        return [matrix(name, ([str(key), *map(_cell, row)] for key, row in value.items()))]
    if value.keys() == {"schema", "data"}:  # pandas's orient="table"
        return _blocks(name, value["data"])
    if all(isinstance(item, dict) and item for item in items):
        shared = set(items[0]).intersection(*items)
        by_column = all(str(key)[:1].isdigit() for key in shared)  # as pandas writes a frame
        flat = not all(isinstance(part, dict | list) for part in items[0].values())
        if (flat or _are_grouped_alike(items)) and not by_column:
            return _records(name, items, [str(key) for key in value])
    return [block for key, item in value.items() for block in _blocks(str(key), item)]


def _are_grouped_alike(records: list[dict[Any, Any]]) -> bool:
    """Whether each has the same single values in groups, such as `limits` and `cost`."""
    first, *others = (dict(_fields("", record)) for record in records)
    single = not any(isinstance(value, list) for value in first.values())
    return single and bool(others) and all(other.keys() == first.keys() for other in others)


def _records(name: str, records: list[dict[Any, Any]], labels: list[str]) -> list[Block]:
    """Their table, and one for each field that holds a list of records, such as cost steps."""
    flat = _with_curves_split([dict(_fields("", record)) for record in records])
    header = list(dict.fromkeys(key for record in flat for key in record))
    if len(header) * len(flat) > MAX_CELLS:  # records with few keys in common
        return [Block(name, [], fault=f"its records make more than {MAX_CELLS:,} cells")]
    inner = []
    owners = labels or [_owner(record, place) for place, record in enumerate(flat, 1)]
    for key in list(header):
        lists = [_inner_records(key, record.get(key)) for record in flat]
        if any(lists) and all(own or not x.get(key) for own, x in zip(lists, flat, strict=True)):
            header.remove(key)
            items = [{"unit": k} | x for k, own in zip(owners, lists, strict=True) for x in own]
            inner += [replace(block, parent=name) for block in _records(key, items, [])]
    rows = [[_cell(record.get(key)) for key in header] for record in flat]
    if labels:
        header = ["", *header]
        rows = [[k, *row] for k, row in zip(labels, rows, strict=True)]
    return [Block(name, list(enumerate([header, *rows]))), *inner]


def _owner(record: dict[str, Any], place: int) -> str:
    names = {key.lower(): value for key, value in record.items()}
    return str(next((names[key] for key in ("name", "unit", "id") if key in names), place))


def _inner_records(key: str, value: Any) -> list[dict[Any, Any]]:
    items = value if isinstance(value, list) else []
    pairs = all(isinstance(item, list) and len(item) == 2 for item in items)
    if pairs and re.search("points|piecewise", key.lower()):
        return [dict(zip(("mw", "cost"), item, strict=True)) for item in items]
    return items if all(isinstance(item, dict) for item in items) else []


def _fields(prefix: str, record: dict[Any, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(f"{prefix}{key}_", value)
        else:
            yield f"{prefix}{key}", value


def _with_curves_split(records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A field for each term of a curve. Lists of other lengths are points."""
    lists = [(k, v) for record in records for k, v in record.items() if isinstance(v, list) and v]
    points = {key for key, value in lists if not _is_curve(key, value)}

    def split(key: str, value: Any) -> Iterable[tuple[str, Any]]:
        if key in points or not _is_curve(key, value):
            return [(key, value)]
        return ((f"{key}_{k}", term) for k, term in enumerate(value, 1))

    return [dict(x for field in record.items() for x in split(*field)) for record in records]


def _is_curve(key: str, value: Any) -> bool:
    """The three terms of a polynomial, or those and two more. Ranges come in pairs."""
    terms = isinstance(value, list) and len(value) in (3, 5)
    named = re.search("cost|coef|emi|fuel|poly", key.lower())
    return bool(terms and named and all(type(term) in (int, float) for term in value))


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _cell(value: Any) -> str:
    return "none" if value is None else cell_text(value)
