"""Open a page in headless Chromium, and see what the browser made of it."""

import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass, field
from html.parser import HTMLParser
from pathlib import Path

import pytest

HOSTILE = '=1+1 <script>document.title="ran"</script> "a\' | $x_1$ & 5% \\input{b}\nnext line'
_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",  # offline, wherever the test runs
)
_VOID = ("meta", "img", "br", "hr", "link", "input")


@dataclass
class Element:
    tag: str
    attributes: dict
    text: str = field(default="")  # with that of the elements inside it


class Page(HTMLParser):
    def __init__(self, dom):
        super().__init__()
        self.elements, self._open = [], []
        self.feed(dom)

    def handle_starttag(self, tag, attrs):
        self.elements.append(Element(tag, dict(attrs)))
        if tag not in _VOID:
            self._open.append(self.elements[-1])

    def handle_endtag(self, tag):
        if tag not in _VOID:
            self._open.pop()

    def handle_data(self, data):
        for element in self._open:
            element.text += data

    def all(self, tag, css_class=None):
        return [e for e in self.elements if e.tag == tag and css_class in (None, e.attributes.get("class"))]

    @property
    def self_contained(self):
        """No script, and nothing that would be fetched."""
        addresses = [e.attributes.get(name, "data:") for e in self.elements for name in ("src", "href")]
        return not self.all("script") and all(address.startswith("data:") for address in addresses)


def opened(path, screenshot=None, size=(1280, 2400)):
    """The page as Chromium has it once loaded. With `screenshot`, a PNG of it is written there."""
    program = next(filter(None, map(shutil.which, _PROGRAMS)), None)
    if program is None:
        pytest.skip("needs Chromium on PATH")
    flags = [*_FLAGS, f"--window-size={size[0]},{size[1]}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root otherwise
    if screenshot:
        flags.append(f"--screenshot={screenshot}")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [program, *flags, f"--user-data-dir={profile}", "--dump-dom", Path(path).resolve().as_uri()]
        shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    return Page(shown.stdout)
