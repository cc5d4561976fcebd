"""Fails if a link of the manual, or a page that the source names, leads nowhere."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CODE_BLOCK = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)


def prose(page: Path) -> str:
    return CODE_BLOCK.sub("", page.read_text())


def anchors(page: Path) -> list[str]:
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def broken() -> Iterator[str]:
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                yield f"{page.relative_to(ROOT)}: {path}#{anchor}"
    for source in [*ROOT.glob("crates/**/*.rs"), *ROOT.glob("scripts/**/*.py")]:
        for path in re.findall(r"docs/[\w-]+\.md", source.read_text()):
            if not (ROOT / path).exists():
                yield f"{source.relative_to(ROOT)}: {path}"


def main() -> None:
    found = list(broken())
    print("\n".join(found) or "Every link leads somewhere.")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
