"""The tables of a LaTeX or Markdown document."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from valvepoint.formats.syntax.block import Block

LATEX = re.compile(
    r"\\begin\{(tabular[*xy]?|longtable|array|[bpv]?matrix)\}|&[^\n&]*\\\\\s*$", re.M
)
_RULE = r"[ \t]*+\|?(?:[ \t]*+:?-++:?[ \t]*+\|)++(?:[ \t]*+:?-++:?)?[ \t]*+\r?$"
MARKDOWN = re.compile(f"^{_RULE}", re.MULTILINE)

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+\}"
_BEGIN = re.compile(r"\\begin\{(tabular[*xy]?|longtable|array|[bpv]?matrix)\}")
_LINES = re.compile(
    r"\\(?:hline|toprule|midrule|bottomrule|addlinespace|endhead|endfirsthead|endfoot|endlastfoot"
    rf"|centering)\b(?:\[[^\]]*\])?|\\(?:cline|cmidrule|rowcolor|noalign|label)(?:\([lr]*\))?{_GROUP}"
)
_CAPTION = re.compile(rf"\\caption\*?(?:\[[^\]]*\])?({_GROUP})")
_SPAN = re.compile(rf"\\multicolumn\{{(\d\d?)\}}{_GROUP}")


def read_latex(text: str) -> list[Block]:
    text = re.sub(r"(?<!\\)%[^\n]*", "", text)
    if not _BEGIN.search(text):
        return [_tabular("1", text, [])]
    blocks: list[Block] = []
    for part in re.split(r"\\(?:begin|end)\{(?:table|equation|align)\*?\}", text):
        starts = list(_BEGIN.finditer(part))
        captions = [_plain(caption[1]) for caption in _CAPTION.finditer(part)]
        done = 0
        for start, following in zip(starts, [*starts[1:], None], strict=False):
            stop = following.start() if following else len(part)
            end = part.find(rf"\end{{{start[1]}}}", start.end(), stop)
            end = stop if end < 0 else end
            arguments = 0 if "matrix" in start[1] else 2 if start[1][-1] in "*xy" else 1
            cells = re.sub(
                rf"\A(\s*(\[\w\])?\s*{_GROUP}){{{arguments}}}", "", part[start.end() : end]
            )
            # What stands on a matrix's two sides is its name and its factor: B = 10^{-4} [...].
            before = part[max(done, start.start() - 200) : start.start()].strip().split("\n")[-1]
            after = part[end : end + 200].partition("}")[2].strip().split("\n")[0]
            beside = [
                _plain(_CAPTION.sub("", side)) for side in (before, after) if "begin" not in side
            ]
            name = re.match(r"\s*([A-Za-z]\w*)\s*=", beside[0]) if beside else None
            label = name[1].replace("_", "") if name else str(len(blocks) + 1)
            blocks.append(_tabular(label, cells, [*captions, *beside]))
            done = end
    return blocks


def read_markdown(text: str) -> list[Block]:
    """Each table under the name of its heading, with the lines of text next to it."""
    lines = text.splitlines()
    blocks: list[Block] = []
    name = ""
    prose = list[str]()
    index = 0
    while index < len(lines):
        if "|" in lines[index] and index + 1 < len(lines) and re.match(_RULE, lines[index + 1]):
            end = next((k for k in range(index, len(lines)) if "|" not in lines[k]), len(lines))
            after = [line for line in lines[end : end + 2] if line.strip() and line[0] != "#"]
            rows = [(k + 1, list(_piped(lines[k]))) for k in range(index, end)]
            above = [[_unmarked(line)] for line in [*prose[-3:], *after[:1]] if "|" not in line]
            name = name if all(name != block.name for block in blocks) else ""
            block = Block(name or str(len(blocks) + 1), [rows[0], *rows[2:]], "|")
            blocks.append(replace(block, above=above))
            prose = []
            index = end
            continue
        if lines[index].startswith("#"):
            name, prose = lines[index].strip("# "), []
        prose += filter(None, [lines[index].strip("# \t")])
        index += 1
    return blocks


def _tabular(name: str, text: str, captions: list[str]) -> Block:
    rows = []
    for line in re.split(r"\\\\\*?(?:\[[\d.-]+\w\w\])?|\\tabularnewline", _CAPTION.sub("", text)):
        cells = []
        for cell in re.split(r"(?<!\\)&", _LINES.sub("", line)):
            span = _SPAN.search(cell)
            cells += [_plain(_SPAN.sub("", cell)), *[""] * (int(span[1]) - 1 if span else 0)]
        rows.append(cells)
    above = [[caption] for caption in captions if re.search(r"\w", caption)]
    return Block(name, list(enumerate(rows, 1)), "&", above)


def _piped(line: str) -> Iterator[str]:
    inner = line.strip().removeprefix("|").removesuffix("|")
    return (_unmarked(cell.replace("\\|", "|")) for cell in re.split(r"(?<!\\)\|", inner))


def _unmarked(text: str) -> str:
    text = re.sub(r"^(\*\*|__|\*|`)(.+)\1$", r"\2", text.strip())
    text = re.sub(r"</?(?:sub|b|i)>|</sup>", "", text).replace("<sup>", "^").replace("<br>", " ")
    text = re.sub(r"(?<!\\)\$([^$/][^$]*)(?<![\\(])\$", lambda maths: _plain(maths[0]), text)
    return re.sub(r"\\([_*$])", r"\1", text)


def _plain(text: str) -> str:
    text = " ".join(text.split())
    return _converted(text) if re.search(r"[\\${~]|--", text) else text


@lru_cache(maxsize=1024)
def _converted(text: str) -> str:
    # Signs and digit groups are the common case, and much quicker without the parser.
    bare = re.sub(r"\\(?:textbf|mathbf|bf|num)\b|\\,|[${} ]", "", text.replace("--", "-"))
    if re.fullmatch(r"[-+.,\deE]+", bare):
        return bare
    from pylatexenc.latex2text import LatexNodes2Text

    text = re.sub(rf"\\multirow(\[\w\])?{_GROUP}{_GROUP}", "", text).replace("\\\\", " ")
    text = re.sub(r"\\(?:begin|end)\{[^}]*\}|\\left\b.?|\\right\b.?", "", text)
    try:
        return " ".join(LatexNodes2Text().latex_to_text(text).split())
    except Exception:  # the parser raises what it meets in broken markup
        return text
