"""What the benchmarks share: timing, Markdown tables, targets and test systems."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def best_time(action: Callable[[], Any], repeats: int = 3) -> float:
    """The least of several timings, in seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def target(name: str, value: float, *, least: float = 0.0, most: float = float("inf")) -> bool:
    met = least <= value <= most
    bound = f"at least {least:g}" if least else f"at most {most:g}"
    print(f"{name}: {value:.3g} (target: {bound}) {'met' if met else 'MISSED'}", flush=True)
    return met


def short(number: float) -> str:
    """1.2e7."""
    mantissa, exponent = f"{number:.1e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def chain(atoms: int, spacing: float = 1.0) -> str:
    """A hydrogen chain, in ångström."""
    return "; ".join(f"H 0 0 {spacing * k}" for k in range(atoms))
