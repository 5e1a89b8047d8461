"""Draws a race as an SVG: a group of bars for each case, on a scale where Ninja's bar always has the same length."""

from collections.abc import Iterator
from html import escape

WIDTH, MARGIN, TOP = 720, 20, 72
NAMES_END, BARS_START = 250, 258
NINJA_LENGTH, LONGEST = 160, 310
ROW, BAR, GAP = 20, 14, 14

# The chart brings its own background, so it reads even where the page's theme is not the one that the browser reports.
STYLE = """
svg { --paper: #ffffff; --line: #d0d7de; --ink: #1f2328; --soft: #59636e; --ours: #0969da; --theirs: #9aa4af }
@media (prefers-color-scheme: dark) {
  svg { --paper: #0d1117; --line: #3d444d; --ink: #f0f6fc; --soft: #9ea7b3; --ours: #4493f8; --theirs: #656c76 }
}
text { font: 13px system-ui, sans-serif; fill: #59636e; fill: var(--soft) }
.strong { font-weight: 600; fill: #1f2328; fill: var(--ink) }
.title { font-size: 16px }
.paper { fill: #ffffff; fill: var(--paper); stroke: #d0d7de; stroke: var(--line) }
.ours { fill: #0969da; fill: var(--ours) }
.theirs { fill: #9aa4af; fill: var(--theirs) }
.cut { stroke: #ffffff; stroke: var(--paper); stroke-width: 4 }
"""


def rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,g}"


def text(x: float, y: float, words: str, style: str = "", anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y}" class="{style}" text-anchor="{anchor}">{escape(words)}</text>'


def bar(y: int, tool: str, seconds: float, ratio: float) -> Iterator[str]:
    length = min(max(ratio * NINJA_LENGTH, 1.5), LONGEST)
    end, (style, colour) = BARS_START + length, ("strong", "ours") if tool == "ox" else ("", "theirs")
    yield text(NAMES_END, y + 12, tool, style, "end")
    yield f'<rect x="{BARS_START}" y="{y}" width="{length:.1f}" height="{BAR}" class="{colour}"/>'
    if ratio * NINJA_LENGTH > LONGEST:
        yield f'<path d="M{end - 14:.0f} {y - 1}l-6 {BAR + 2}" class="cut"/>'
    time = f"{rounded(seconds)} s" if seconds >= 1 else f"{rounded(seconds * 1000)} ms"
    yield text(end + 8, y + 12, time if tool == "Ninja" else f"{time} ({rounded(ratio)}\N{MULTIPLICATION SIGN})", style)


def draw(title: str, cases: dict[str, dict[str, float]]) -> str:
    """`cases` has the seconds of each tool in each case."""
    note = "Shorter is faster. Each case is scaled to Ninja's time."
    if any(max(times.values()) / times["Ninja"] * NINJA_LENGTH > LONGEST for times in cases.values()):
        note += " A broken bar is too long to show."
    shapes, y = [text(MARGIN, 32, title, "strong title"), text(MARGIN, 52, note)], TOP
    for case, times in cases.items():
        shapes.append(text(MARGIN, y + 12, case.capitalize(), "strong"))
        for tool, seconds in times.items():
            shapes += bar(y, tool, seconds, seconds / times["Ninja"])
            y += ROW
        y += GAP
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y}" viewBox="0 0 {WIDTH} {y}" role="img">',
        f"<title>{escape(title)}</title>",
        f"<style>{STYLE}</style>",
        f'<rect x="0.5" y="0.5" width="{WIDTH - 1}" height="{y - 1}" rx="6" class="paper"/>',
        *shapes,
        "</svg>\n",
    ]
    return "\n".join(lines)
