"""Print results as the Markdown tables that the docs hold."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header)):
        print(f"| {' | '.join(row)} |")
    for cells in rows:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def verdict(met: object) -> str:
    return "met" if met else "MISSED"


def percent(share: float) -> str:
    return f"{100 * share:.2f}"
