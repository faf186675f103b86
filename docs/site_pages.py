"""MkDocs hooks. They add the README, the licence, the changelog, the examples and live pages."""

import re
import runpy
from pathlib import Path
from tempfile import TemporaryDirectory

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
LIVE = (
    r'<iframe src="live/\1.html" title="\1" loading="lazy" width="100%" height="760"></iframe>'
    r'<p><a href="live/\1.html">Open this page by itself</a></p>'
)


def on_files(files, config):
    pages = {
        "index.md": (ROOT / "README.md").read_text().replace("](docs/", "]("),
        "CHANGELOG.md": (ROOT / "CHANGELOG.md").read_text(),
        "LICENSE.md": f"# Licence\n\n```text\n{(ROOT / 'LICENSE').read_text()}```\n",
    }
    for script in sorted(ROOT.glob("examples/**/*.py")):
        name = script.relative_to(ROOT).as_posix()
        pages[name.removesuffix("py") + "md"] = f"# {name}\n\n```python\n{script.read_text()}```\n"
    with TemporaryDirectory() as folder:
        for make in runpy.run_path(str(ROOT / "examples" / "pages.py"))["PAGES"]:
            make().save(file := Path(folder, f"{make.__name__}.html"))
            pages[f"live/{file.name}"] = file.read_text(encoding="utf-8")
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    markdown = re.sub(r"<!-- live: (\w+) -->", LIVE, markdown)
    markdown = re.sub(r"\]\(\.\./(examples/[\w/]+)\.py\)", r"](\1.md)", markdown)
    return markdown.replace("](../LICENSE)", "](LICENSE.md)").replace("](../CHANGE", "](CHANGE")
