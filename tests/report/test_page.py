import base64
import re

from browser import HOSTILE, opened

from transcribe.report.figures import panels
from transcribe.report.markup import Table, latex_table, markdown_table
from transcribe.report.page import Heading, Paragraph, Picture, html_page

TABLE = Table(["name", "value"], [[HOSTILE, "1"], ["[second]", "2"]], numeric=[1], failed=[1])


def test_a_page_is_self_contained_and_keeps_text_as_text(tmp_path):
    blocks = [Heading(HOSTILE), Paragraph(HOSTILE), TABLE, Picture(panels(1, HOSTILE)[0], HOSTILE)]
    (tmp_path / "page.html").write_text(html_page(HOSTILE, blocks), encoding="utf-8")
    page = opened(tmp_path / "page.html")
    assert page.self_contained
    for tag in ("title", "h1", "h2", "p", "td", "figcaption"):
        assert page.all(tag)[0].text == HOSTILE
    assert [row.text.split() for row in page.all("tr", "failed")] == [["[second]", "2"]]
    (picture,) = page.all("img")
    assert picture.attributes["alt"] == HOSTILE
    assert base64.b64decode(picture.attributes["src"].partition(",")[2]).startswith(b"\x89PNG")


def test_markdown_keeps_its_rows_and_columns():
    lines = markdown_table(TABLE).splitlines()
    assert [len(re.findall(r"(?<!\\)\|", line)) for line in lines] == [3, 3, 3, 3]
    assert lines[1] == "| --- | ---: |"
    assert "<" not in lines[2]
    assert r"\$x\_1\$ &amp; 5% \\input{b} next line" in lines[2]
    assert lines[3] == r"| **\[second\]** | **2** |"


def test_latex_has_no_command_of_the_user():
    text = latex_table(TABLE)
    assert r"\$x\_1\$ \& 5\% \textbackslash{}input\{b\} next line & 1 \\" in text
    assert r"\textless{}script\textgreater{}" in text
    assert r"\textbf{{[}second{]}} & \textbf{2} \\" in text
