"""Draws the scoreboard's ratios as SVG: a bar from 1 to each median, on a logarithmic axis."""

import html
import math

ROW, TOP, BOTTOM, PLOT, VALUES = 20, 34, 44, 380, 64
MET, MISSED, INK, GRID = "#2a6fbb", "#d9730d", "#24292f", "#d8dee4"
TICKS = [0.25, 0.5, 1, 2, 4, 8, 16, 32]


def _text(x, y, words, anchor="start", colour=INK):
    return (f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">'
            f'{html.escape(words)}</text>')


def _line(x1, y1, x2, y2, colour, width=1):
    return (f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="{colour}" '
            f'stroke-width="{width}"/>')


def ratios(entries):
    """`entries` are pairs of a label and a score. What lies beyond the axis is cut off there."""
    labels = [label.replace("`", "") for label, _ in entries]
    left = 16 + round(6.9 * max(map(len, labels)))
    width, bottom = left + PLOT + VALUES, TOP + ROW * len(entries)

    def x(ratio):
        ratio = min(max(ratio, TICKS[0]), TICKS[-1])
        return left + PLOT * math.log(ratio / TICKS[0]) / math.log(TICKS[-1] / TICKS[0])

    parts = [f'<rect width="{width}" height="{bottom + BOTTOM}" fill="white"/>']
    legend = left
    for words, colour, height, thickness in [("target met", MET, 0, 10), ("missed", MISSED, 0, 10),
                                             ("range", INK, 0, 1), ("target", INK, 14, 2)]:
        parts.append(_line(legend + 8, 9, legend + 8, 9 + height, colour, thickness) if height
                     else _line(legend, 16, legend + 16, 16, colour, thickness))
        parts.append(_text(legend + 21, 20, words))
        legend += 40 + 7 * len(words)
    for tick in TICKS:
        parts.append(_line(x(tick), TOP, x(tick), bottom, INK if tick == 1 else GRID))
        parts.append(_text(x(tick), bottom + 15, f"{tick:g}×", "middle"))
    parts.append(_text(left + PLOT / 2, bottom + 34, "Parley's speed over the best peer's", "middle"))

    for index, (label, (_, score)) in enumerate(zip(labels, entries)):
        y = TOP + ROW * (index + 0.5)
        missed = score.target is not None and score.ratio < score.target
        parts.append(_text(left - 10, y + 4, label, "end"))
        parts.append(_line(x(1), y, x(score.ratio), y, MISSED if missed else MET, 12))
        parts.append(_line(x(score.low), y, x(score.high), y, INK))
        if score.target is not None:
            parts.append(_line(x(score.target), y - 8, x(score.target), y + 8, INK, 2))
        value = f"{score.ratio:,.0f}" if score.ratio >= 100 else f"{score.ratio:.3g}"
        parts.append(_text(width - 8, y + 4, value + "×", "end", MISSED if missed else INK))
    return (f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{bottom + BOTTOM}" '
            'font-family="Helvetica, Arial, sans-serif" font-size="12">\n'
            + "\n".join(parts) + "\n</svg>\n")
