"""Tables, set by pdfLaTeX."""

import re
import subprocess
from pathlib import Path

from support import program


def overflows(text, options="", packages="booktabs"):
    """LaTeX's complaints of what is too wide or too long for an article's page."""
    start = rf"\documentclass[{options}]{{article}}\usepackage{{{packages}}}\begin{{document}}"
    Path("all.tex").write_text(f"{start}\n{text}\n\\end{{document}}")
    done = subprocess.run([program("pdflatex"), "-halt-on-error", "all.tex"], capture_output=True)
    said = done.stdout.decode(errors="replace")
    assert done.returncode == 0, said[-2000:]
    return re.findall(r"Overfull .*|Float too large.*", said)
