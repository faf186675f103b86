"""MkDocs hooks: the README, the licence, the changelog and the examples become pages."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    pages = {
        "index.md": (ROOT / "README.md").read_text().replace("](docs/", "]("),
        "CHANGELOG.md": (ROOT / "CHANGELOG.md").read_text(),
        "LICENSE.md": f"# Licence\n\n```text\n{(ROOT / 'LICENSE').read_text()}```\n",
    }
    for script in sorted(ROOT.glob("examples/**/*.py")):
        name = script.relative_to(ROOT).as_posix()
        pages[name.removesuffix("py") + "md"] = f"# {name}\n\n```python\n{script.read_text()}```\n"
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    markdown = re.sub(r"\]\(\.\./(examples/[\w/]+)\.py\)", r"](\1.md)", markdown)
    return markdown.replace("](../LICENSE)", "](LICENSE.md)").replace("](../CHANGE", "](CHANGE")
