"""One HTML file that opens offline: no script, no link, and its pictures inside it."""

import base64
from collections.abc import Iterable
from dataclasses import dataclass

import jinja2
from matplotlib.figure import Figure

from transcribe.report.figures import png
from transcribe.report.markup import Table


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    text: str
    failed: bool = False


@dataclass(frozen=True)
class Picture:
    figure: Figure
    caption: str

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(png(self.figure)).decode()


Block = Heading | Paragraph | Table | Picture

_TEMPLATE = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{{ title }}</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 1180px; margin: 2em auto; padding: 0 1em; }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc; }
p, figcaption { max-width: 56em; }
figure { margin: 1em 0; }
figcaption { color: #555; font-size: 14px; }
img { max-width: 100%; }
.table { overflow-x: auto; margin: 1em 0; }
table { border-collapse: collapse; font-size: 13px; }
th, td { padding: 3px 8px; text-align: left; border-bottom: 1px solid #e3e3e3; }
th { border-bottom: 2px solid #888; vertical-align: bottom; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
td.number { white-space: nowrap; }
.failed { background: #fde7e4; color: #8f1d0f; font-weight: 600; }
p.failed { padding: 0.4em 0.7em; }
</style>
</head>
<body>
<h1>{{ title }}</h1>
{% macro cells(tag, row, numeric) %}
{% for cell in row %}
<{{ tag }}{% if loop.index0 in numeric %} class="number"{% endif %}>{{ cell }}</{{ tag }}>
{% endfor %}
{% endmacro %}
{% for kind, block in blocks %}
{% if kind == "Heading" %}
<h{{ block.level }}>{{ block.text }}</h{{ block.level }}>
{% elif kind == "Paragraph" %}
<p{% if block.failed %} class="failed"{% endif %}>{{ block.text }}</p>
{% elif kind == "Picture" %}
<figure><img src="{{ block.address }}" alt="{{ block.caption }}">
<figcaption>{{ block.caption }}</figcaption></figure>
{% else %}
<div class="table"><table>
<thead><tr>{{ cells("th", block.header, block.numeric) }}</tr></thead>
<tbody>
{% for row in block.rows %}
<tr{% if loop.index0 in block.failed %} class="failed"{% endif %}>{{ cells("td", row, block.numeric) }}</tr>
{% endfor %}
</tbody>
</table></div>
{% endif %}
{% endfor %}
</body>
</html>
"""


def html_page(title: str, blocks: Iterable[Block]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    named = [(type(block).__name__, block) for block in blocks]
    return environment.from_string(_TEMPLATE).render(title=title, blocks=named) + "\n"
