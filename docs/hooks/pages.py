"""Make pages of the README and the notebooks, and point the repository's links at them."""

import base64
import json
import posixpath
import re
import textwrap
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
# From a path in the repository to a path in the site.
MOVED = {
    "README.md": "overview.md",
    "CONTRIBUTING.md": "contributing.md",
    "notebooks/README.md": "notebooks/index.md",
    **{f"notebooks/{path.name}": f"notebooks/{path.stem}.md" for path in NOTEBOOKS},
}
FENCE_OR_LINK = re.compile(
    r"^```.*?^```|\[(?P<label>[^\[\]]*)\]\((?!\w+:)(?P<path>[^)#\s]+)(?P<anchor>#[^)]*)?\)",
    re.DOTALL | re.MULTILINE,
)
SCRIPT = re.compile(r"^Script: \[\w+\.py\]\((gallery/\w+\.py)\)\.$", re.MULTILINE)


def on_files(files: Files, config: MkDocsConfig) -> None:
    for source, target in MOVED.items():
        text, pictures = (ROOT / source).read_text(encoding="utf-8"), {}
        if source.endswith(".ipynb"):
            text, pictures = notebook_page(json.loads(text), Path(source).name)
            pictures[Path(source).name] = (ROOT / source).read_bytes()
        files.append(File.generated(config, target, content=text))
        for name, content in pictures.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))


def notebook_page(notebook: dict, name: str) -> tuple[str, dict[str, bytes]]:
    """The Markdown of the cells and their stored outputs, and the pictures by file name."""
    parts, pictures = [], {}
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                picture = f"{Path(name).stem}-{len(pictures) + 1}.png"
                pictures[picture] = base64.b64decode("".join(data["image/png"]))
                parts.append(f"![The figure that the code above draws]({picture})")
            else:
                text = "".join(output.get("text") or data["text/plain"]).rstrip()
                parts.append(f"```{{.text .output}}\n{text}\n```")
    parts.append(f'<a href="{name}" download>Download this notebook</a>')
    return "\n\n".join(parts), pictures


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    here = page.file.src_uri
    source = next((old for old, new in MOVED.items() if new == here), f"docs/{here}")

    def relink(match: re.Match[str]) -> str:
        if not match["path"]:
            return match[0]
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), match["path"]))
        target = MOVED.get(path) or MOVED.get(f"{path}/README.md")
        if target is None and path.startswith("docs/") and (ROOT / path).is_file():
            target = path.removeprefix("docs/")
        if target is None:
            # Source code is not in the site. A link to nothing stays, and fails the build.
            return match["label"] if (ROOT / path).exists() else match[0]
        relative = posixpath.relpath(target, posixpath.dirname(here) or ".")
        return f"[{match['label']}]({relative}{match['anchor'] or ''})"

    return SCRIPT.sub(with_script, FENCE_OR_LINK.sub(relink, markdown))


def with_script(match: re.Match[str]) -> str:
    code = (ROOT / "docs" / match[1]).read_text(encoding="utf-8").split('"""', 2)[2].strip()
    return f'{match[0]}\n\n??? example "Show the script"\n\n' + textwrap.indent(
        f"```python\n{code}\n```", "    "
    )
