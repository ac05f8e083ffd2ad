"""Give asv's pages their own copies of the scripts that they fetch: ``python -m benchmarks.offline FOLDER``."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

# By the start of a script's name: the npm package that holds it, and its folder there.
_HOMES = {
    "jquery.flot.orderBars": ("flot-orderbars@1.0.0", "js"),
    "jquery.flot": ("flot@0.8.3", ""),
    "jquery": ("jquery@3.3.1", "dist"),
    "stupidtable": ("stupid-table-plugin@1.1.3", ""),
    "md5": ("blueimp-md5@2.19.0", "js"),
    "bootstrap": ("bootstrap@3.1.1", "dist"),
}


def _local(tag: re.Match[str], html: Path) -> str:
    """A tag for the copy of what a tag fetches, or the same tag if there is no copy."""
    name = re.sub(r"\.min|-[\d.]+\d", "", tag[1].rpartition("/")[2])
    package, folder = next((home for start, home in _HOMES.items() if name.startswith(start)), ("", ""))
    copy = next((html / "node_modules" / package.partition("@")[0] / folder).rglob(name), None)
    if not copy:
        return tag[0]
    path = copy.relative_to(html).as_posix()
    return f'<script src="{path}">' if name.endswith(".js") else f'<link rel="stylesheet" href="{path}">'


def main(folder: str) -> None:
    npm = shutil.which("npm")
    if npm is None:
        print("There is no npm, so the pages will need the internet for their scripts.")
        return
    packages = [package for package, _ in _HOMES.values()]
    page = Path(folder) / "index.html"
    subprocess.run(
        [npm, "install", "--silent", "--no-save", "--ignore-scripts", "--prefix", folder, *packages], check=True
    )
    fetching = re.compile(r'<(?:script|link)\s[^>]*?(?:src|href)="(https://[^"]+)"[^>]*>')
    page.write_text(fetching.sub(lambda tag: _local(tag, page.parent), page.read_text("utf-8")))


if __name__ == "__main__":
    main(*sys.argv[1:])
