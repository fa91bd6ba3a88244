from pathlib import Path
from xml.etree import ElementTree

import pytest

import transcribe
from transcribe.report.equations import equation_blocks
from transcribe.report.mathml import typeset
from transcribe.report.page import Equations

ROOT = Path(__file__).parents[2]
FILES = [*(ROOT / "problems").glob("*.toml"), *(ROOT / "tests/cases").glob("*/*.toml")]
FORMS = {
    "mfrac": "{{{}}}/{{{}}}",
    "msub": "{}_{{{}}}",
    "msup": "{}^{{{}}}",
    "msubsup": "{}_{{{}}}^{{{}}}",
    "munder": "{}_{{{}}}",
    "msqrt": "√{{{}}}",
    "mspace": " ",
    "mtr": "[{} | {}]",
}


def spelled(node):
    node = ElementTree.fromstring(node) if isinstance(node, str) else node
    parts = [spelled(child) for child in node]
    text = FORMS[node.tag].format(*parts) if node.tag in FORMS else node.text or "".join(parts)
    return text.replace("\u00a0", " ")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("-beta*(1 - u)*S*I/N", "−{β (1−u) S I}/{N}"),
        ("a/b*c + a/(b*c) - a/b/c", "{a}/{b} c+{a}/{b c}−{{a}/{b}}/{c}"),
        ("a - (b - c)", "a−(b−c)"),
        ("-x^2 + (-x)**2 + a^b^c + (a/b)^(n + 1)", "−x^{2}+(−x)^{2}+a^{b^{c}}+({a}/{b})^{n+1}"),
        ("2*3*x*-y", "2·3 x (−y)"),
        ("2.5e-3^2", "(2.5×10^{−3})^{2}"),
        ("eta_s*lambda*new_cases*x1", "η_{s} λ·new_cases·x_{1}"),
        ("sqrt(abs(x)) + min(a, exp(b))", "√{|x|}+min(a,exp(b))"),
        ("integral(I + u^2)", "∫_{t_{start}}^{t_{end}}(I+u^{2}) dt"),
        ("final(I) + final(t) + final(a + b)", "I(t_{end})+t_{end}+[a+b]_{t=t_{end}}"),
        ("peak(I)*2 + max(a + b)", "(max_{t} I)·2+max_{t} (a+b)"),
        ("at(I, 2020-03-17) - 2020-03-17", "I(2020-03-17)−2020−03−17"),
        ("delay(I, a + b)", "I(t−(a+b))"),
        ("sum(C[a, b]*I[b] for b in age)*q", "(∑_{b∈age}C_{a,b} I_{b}) q"),
        ("S[a - 1] <= peak <= 1", "S_{a − 1}≤peak≤1"),
        (
            "1 if (a <= t < b or t > 2020-03-17) and t < c else 2 if t > d else 0",
            "{[1 | if (a≤t<b or t>2020-03-17) and t<c][2 | if t>d][0 | otherwise]",
        ),
        ("increment(C, previous)", "increment(C,previous)"),
        ("<b>(", "<b>("),
    ],
)
def test_an_expression_keeps_its_meaning(text, shown):
    assert spelled(typeset(text)) == shown


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_statement_is_typeset(path):
    blocks = [block for block in equation_blocks(transcribe.load(path)) if isinstance(block, Equations)]
    clauses = [ElementTree.fromstring(c) for block in blocks for _, line in block.lines for c in line]
    # What cannot be typeset is left as typed, with its signs.
    texts = [node.text for clause in clauses for node in clause.iter("mtext")]
    assert len(clauses) > 3 and not [text for text in texts if {*text} & {*"*^(+"}]


def test_parameters_keep_their_names():
    blocks = [
        block for block in equation_blocks(transcribe.load("icu-policy")) if isinstance(block, Equations)
    ]
    lines = [[spelled(clause) for clause in line] for block in blocks for _, line in block.lines]
    assert ["{d H}/{d t}=η_{m} M−λ_{h} H", "H(t_{start})=397.006", "H≥0"] in lines
    assert ["0≤u≤u_{max}", "held for 7"] in lines and ["H≤capacity"] in lines and ["capacity=700"] in lines
