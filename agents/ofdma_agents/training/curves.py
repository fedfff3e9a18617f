"""A run's learning curve, as a table and as a picture."""

import io
from pathlib import Path

from ofdma_agents.storage.checkpoint import Run
from ofdma_env.api.basics import write_atomically

TABLE, PICTURE = "curve.csv", "curve.png"


def write_table(folder: Path, run: Run) -> None:
    """Rates are in bit/s, and each rival has a column."""
    rows = [["steps", "cpu_seconds", "agent", *run.references]]
    for point in run.curve:
        rates = (f"{rate:.7g}" for rate in (point.rate, *run.references.values()))
        rows.append([str(point.steps), f"{point.cpu_seconds:.1f}", *rates])
    write_atomically(folder / TABLE, "".join(",".join(row) + "\n" for row in rows).encode(), only_writer=True)


def write_picture(folder: Path, run: Run) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    steps, rates = [point.steps for point in run.curve], [point.rate / 1e6 for point in run.curve]
    axes.plot(steps, rates, "o-", markersize=3, label=run.request.agent, zorder=3)
    for i, (name, rate) in enumerate(run.references.items()):
        axes.axhline(
            rate / 1e6, linestyle="--", linewidth=1, color="black" if name == "bound" else f"C{i + 1}", label=name
        )
    axes.set_title(f"{run.request.scenario}, training seed {run.request.seed}", parse_math=False)
    axes.set(xlabel="training steps", ylabel="equivalent rate on validation episodes (Mbit/s)")
    figure.legend(loc="outside right upper", frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    write_atomically(folder / PICTURE, picture.getvalue(), only_writer=True)
