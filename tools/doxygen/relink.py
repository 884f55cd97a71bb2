#!/usr/bin/env python3
"""Usage: relink.py FOLDER

Doxygen links an inherited member to its internal class, which has no page. This points such a link
at the member's copy on the same page, or on another, and fails if any other link is dead.
"""

import pathlib
import re
import sys

LINK = r'<a [^>]*?href="(?P<page>[\w-]+\.html)(?:#(?P<anchor>[\w-]+))?"[^>]*>(?P<text>.*?)</a>'


def main(folder):
    pages = {path.name: path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.html"))}
    anchors = {name: set(re.findall(r'\bid="([\w-]+)"', text)) for name, text in pages.items()}
    dead = []

    def home_of(anchor, preferred):
        return next((name for name in [preferred, *pages] if anchor in anchors.get(name, ())), None)

    for name, text in pages.items():
        def relink(link):
            if link["page"] in pages:
                return link[0]
            if "internal" not in link["page"]:
                dead.append(f"{name}: {link['page']}")
            if home := home_of(link["anchor"], name):
                return link[0].replace(link["page"], home)
            return "" if link["text"] == "More..." else link["text"]

        text = re.sub(LINK, relink, text)
        text = re.sub(r'(<td class="memname">.*?)parley::internal::[\w:]+(?:&lt;[^&]*&gt;)?::(?=[^:]*</td>)',
                      r"\1", text)
        (folder / name).write_text(text, encoding="utf-8")

    # The tree beside each page, and the search.
    for path in folder.rglob("*.js"):
        def retarget(link):
            home = home_of(link[1], path.stem + ".html") or "index.html"
            return link[0].replace(link[0].partition("#")[0], home)

        text = path.read_text(encoding="utf-8")
        path.write_text(re.sub(r"\w*internal\w*\.html#(\w+)", retarget, text), encoding="utf-8")
    return "\n".join(["reference: dead links:", *dead]) if dead else None


if __name__ == "__main__":
    sys.exit(main(pathlib.Path(sys.argv[1])))
