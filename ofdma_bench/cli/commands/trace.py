"""`ofdma trace`."""

import json
import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from ofdma_bench.cli.app import AsJson, Settings, app, parse_settings, print_json, print_table
from ofdma_bench.cli.outputs import Force, Outputs
from ofdma_env.api.basics import InputError

if TYPE_CHECKING:
    from ofdma_env.api.scenarios import Scenario
    from ofdma_env.api.traces import TraceFading


@app.command()
def trace(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="A log or an array, or one for each user.")],
    out: Annotated[Path | None, typer.Option(help="The scenario file to write, .toml or .json.")] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            help="The id or file that gives all but the channel. The default is OFDMA/DownlinkSmall-v0, or "
            "OFDMA/UplinkSmall-v0 for the log of an uplink."
        ),
    ] = None,
    settings: Settings = None,
    plot: Annotated[Path | None, typer.Option(help="A .png to draw the channel in.")] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Make a scenario from a recorded channel, and say what was understood, filled and dropped.

    Logs of ns-3 LTE, 5G-LENA, G-NetTrack and ESP32 need no option. For what another file does not show, use
    --set, as in --set unit=cqi. A scenario file that has a trace may be given as FILE, to look at that.

    Example: ofdma trace DlRsrpSinrStats.txt --out cell.toml
    """
    from ofdma_env.api.scenarios import save_scenario
    from ofdma_env.api.traces import scenario_from_trace

    if plot is not None and plot.suffix.lower() != ".png":
        raise InputError(f"--plot must end in .png, got {plot}")
    outputs = Outputs(force)
    outputs.check(out, plot)
    resolved, what, seconds, choices = scenario_from_trace(list(map(str, files)), scenario, parse_settings(settings))
    fading = cast("TraceFading", resolved.fading)
    facts = _facts(resolved, fading, what, seconds, choices)
    if out is not None:
        with outputs.writing(out):
            save_scenario(resolved, out)
    if plot is not None:
        from ofdma_env.api.traces import draw_trace

        loaded = fading.load()
        outputs.write(plot, draw_trace(loaded.gain, _snr_scale(resolved, fading), loaded.users, fading.hold))
    if as_json:
        print_json(facts)
        return
    _print(facts)
    if plot is not None:
        typer.echo(f"wrote {plot}")
    if out is not None:
        typer.echo(f"wrote {out}. Play it with: ofdma evaluate proportional-fair --scenario {shlex.quote(str(out))}")


def _snr_scale(scenario: "Scenario", fading: "TraceFading") -> Any:
    """`[user]`: the SNR at the logged power for a value of 1 in the trace. A drawn cell counts as its middle."""
    cell = scenario.cell.fixed_gain(scenario.users)
    gain = 10 ** (scenario.cell.typical_gain_db(scenario) / 10) if cell is None else cell
    return fading.scale(scenario) * gain * fading.logged_watts(scenario)


def _facts(
    scenario: "Scenario", fading: "TraceFading", what: str, seconds: bool, choices: tuple[str, ...]
) -> dict[str, Any]:
    from ofdma_env.api.traces import AT_EVEN_POWER, cqi_of_snr

    loaded = fading.load()
    users = []
    for user, (name, snr) in enumerate(zip(loaded.users, loaded.mean_gain * _snr_scale(scenario, fading), strict=True)):
        users.append({"name": name, "mean_snr_db": round(10 * math.log10(snr), 2) + 0.0 if snr else None})
        if fading.unit == "cqi":
            users[-1]["mean_cqi"] = round(float(cqi_of_snr(loaded.gain[:, user], fading.cqi_gap_db).mean()), 2)
    notes = list(choices)
    if fading.wideband:
        band = "the mean of simulated fading" if fading.fast_fading else "flat; --set fast_fading=lte-epa adds fading"
        notes.append(f"A level is for the whole band, and is {band}.")
    if fading.unit not in AT_EVEN_POWER:
        notes.append(
            f"The values are gains per watt, and a subchannel has {scenario.nominal_power:.3g} W at even power."
        )
    elif scenario.budget.per_user and not fading.normalize:
        notes.append(
            "A level is the SNR with that user's own budget spread over the whole band."
            if fading.logged_power == "user"
            else "A level is the SNR at the sum of all users' budgets; --set logged_power=user makes it the user's own."
        )
    if seconds and loaded.step and (hold := round(loaded.step / scenario.slot_duration)) > fading.hold:
        played = fading.hold * scenario.slot_duration
        notes.append(
            f"A step of {loaded.step:.3g} s is played in {played:g} s; --set hold={hold} plays it in real time."
        )
    if len(fading.path) > 1 and loaded.step and not fading.shared_clock:
        notes.append("Each file starts at its own first time; --set shared_clock=true matches them by the clock.")
    return {
        "read_as": what,
        "options": fading.model_dump(mode="json", exclude_defaults=True, exclude={"path", "sha256"}),
        "users": users,
        "sites": loaded.sites,
        "subchannels": scenario.subchannels,
        "slots": len(loaded.gain) * fading.hold,
        "episode_slots": scenario.slots,
        "time_step": loaded.step,
        "counts": loaded.counts,
        "notes": notes,
    }


def _as_set(value: Any) -> str:
    """As it would be typed after --set."""
    if isinstance(value, list):
        value = ",".join(map(str, value))
    return shlex.quote(value if isinstance(value, str) else json.dumps(value))


def _print(facts: dict[str, Any]) -> None:
    from ofdma_env.api.basics import one_line

    options = (f"{name}={_as_set(value)}" for name, value in facts["options"].items())
    typer.echo(one_line(f"Read as {facts['read_as']}: {'  '.join(options)}", 1000))
    users = facts["users"]
    sites = {"site": facts["sites"]} if facts["sites"] > 1 else {}
    sizes = {"user": len(users) // facts["sites"], **sites, "subchannel": facts["subchannels"], "slot": facts["slots"]}
    title = ", ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in sizes.items())
    if facts["episode_slots"] < facts["slots"]:
        title += f", of which an episode plays {facts['episode_slots']:,}"
    columns = {"mean_snr_db": "mean SNR (dB)"} | ({"mean_cqi": "mean CQI"} if "mean_cqi" in users[0] else {})
    rows = [
        [str(i), user["name"], *("no signal" if user[key] is None else f"{user[key]:.1f}" for key in columns)]
        for i, user in enumerate(users)
    ]
    print_table(title, ["user", "in the file", *columns.values()], rows, text_columns=2)
    counts = [f"{what}: {count:,}" for what, count in facts["counts"].items()]
    for line in (counts or ["Nothing was filled or dropped."]) + facts["notes"]:
        typer.echo(one_line(line))
