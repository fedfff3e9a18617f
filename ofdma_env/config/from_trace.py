"""A scenario from a recording, with the options that its files show filled in."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import ValidationError

from ofdma_env.config.resolve import ScenarioLike, explain, make_scenario
from ofdma_env.config.scenario import Scenario
from ofdma_env.errors import InputError
from ofdma_env.files import scenario_file
from ofdma_env.files.recognise import recognise
from ofdma_env.files.text import absolute, suffix
from ofdma_env.parts.fading.trace import TraceFading, TraceOptions

# A longer trace is played in windows of this length, unless `slots` says otherwise.
EPISODE_SLOTS = 2000
DOWNLINK, UPLINK = "OFDMA/DownlinkSmall-v0", "OFDMA/UplinkSmall-v0"


class Understood(NamedTuple):
    scenario: Scenario
    what: str  # the kind of file, in words
    seconds: bool  # whether its times are known to be seconds
    notes: tuple[str, ...] = ()  # the choices that were made for the user


def scenario_from_trace(paths: Sequence[str], base: ScenarioLike | None, options: Mapping[str, Any]) -> Understood:
    """`base` with the channel in these files. The options may be the trace's or the scenario's.

    With no `base`, it is a small cell in the direction that the files show, or else a downlink.
    """
    if len(paths) == 1 and suffix(paths[0]) in scenario_file.SUFFIXES:
        scenario = make_scenario(paths[0], **options)
        if not scenario.fading.reads_files:
            raise InputError(f"{paths[0]} has no trace: its fading is {scenario.fading.kind}")
        return Understood(scenario, "its scenario says", False)
    own = {name: name.strip().lower().removeprefix("fading.") for name in options}
    stated = {own[name]: value for name, value in options.items() if own[name] in TraceOptions.model_fields}
    others = {name: value for name, value in options.items() if own[name] not in stated}
    stated["path"] = [absolute(path) for path in paths]
    try:
        checked = TraceOptions.model_validate(stated)
    except ValidationError as error:
        raise explain(error) from None
    # The slot's length and the link's direction do not depend on the trace.
    early = {name: others[name] for name in others if own[name] in ("slot_duration", "budget")}
    cell = make_scenario(base or DOWNLINK, **early)
    found = recognise(checked.source(), stated, cell.slot_duration, cell.budget.per_user)
    notes = list(found.notes)
    if base is None and found.uplink and "budget" not in own.values():
        cell = make_scenario(base := UPLINK, **early)
        found = recognise(checked.source(), stated, cell.slot_duration, uplink=True)
        notes.append(f"The rows are of an uplink, so all but the channel is from {UPLINK}.")
    elif found.uplink not in (None, cell.budget.per_user):
        notes.append(
            f"The rows are of an uplink, but are played as a downlink, on one budget; see --scenario {UPLINK}."
            if found.uplink
            else "The rows are of a downlink, but are played as an uplink, with a budget for each user."
        )
    if found.uplink:
        found.options.setdefault("logged_power", "user")
    base = base or DOWNLINK
    if cell.fading.reads_files:  # forget how the base's own trace is read and scaled
        fading = {name: field.default for name, field in TraceFading.model_fields.items()} | found.options
        others = {"cell": {"kind": "fixed-sites" if cell.cell.network else "fixed", "gain_db": 0}} | others
    else:
        fading = {"kind": "trace", **found.options}
    if "slots" in own.values():
        scenario = make_scenario(base, fading=fading, **others)
    else:
        short: Any = make_scenario(base, fading=fading, slots=1, **others)
        slots = min(short.fading.sizes(short.tones_per_subchannel)["slots"], EPISODE_SLOTS)
        scenario = make_scenario(short, slots=slots)
    return Understood(scenario, found.what, found.seconds, tuple(notes))
