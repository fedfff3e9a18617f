"""From a name, a file or a dict, and options, to a validated scenario; and back to a file."""

import copy
import itertools
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import ValidationError

from ofdma_env import limits
from ofdma_env.config import advice
from ofdma_env.config.options import EARLIER_SUBCHANNELS, OPEN_BUFFER, overlay, reads_files, respelt
from ofdma_env.config.presets import CUSTOM, presets
from ofdma_env.config.scenario import FAMILIES, Scenario
from ofdma_env.config.shifts import SHIFTS, all_presets
from ofdma_env.errors import InputError, OfdmaWarning, unknown
from ofdma_env.files import scenario_file
from ofdma_env.files.text import absolute, suffix
from ofdma_env.parts.base import Part, spelt

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any] | Scenario


class _Layer(NamedTuple):
    options: Mapping[str, Any]
    folder: str = ""  # what its paths are relative to


def make_scenario(scenario: ScenarioLike, /, **options: Any) -> Scenario:
    """Get a scenario by its id, or build your own. docs/own-cell.md describes the file and the options.

    Args:
        scenario: An id, a TOML or JSON file, a dict of such a file's fields, or another `Scenario`. An id may leave out
            `OFDMA/`.
        **options: What to change: a field of the scenario (`users=4`), a field of one of its parts (`alpha=1.0`), or a
            part (`link={"max_snr_db": 20}`, `link="staircase"`, or an instance).

    Returns:
        The checked `Scenario`.

    Raises:
        InputError: If a name is unknown, a value is out of range, or the parts do not go together.

    Warns:
        UserWarning: If a score could mislead, as when arrivals overflow the buffer whatever the policy does.

    >>> from ofdma_env import make_scenario
    >>> make_scenario("OFDMA/Downlink-v0", users=4, alpha=0.0).objective.alpha
    0.0
    >>> cell = {"base": "OFDMA/UplinkSmall-v0", "fading": {"profile": "lte-eva"}}
    >>> make_scenario(cell, slots=50).slots
    50
    """
    if isinstance(scenario, str) and _full_id(scenario, [CUSTOM]) == CUSTOM:
        if not options:
            raise InputError(f"{CUSTOM} needs scenario=, a TOML or JSON file or a dict")
        return make_scenario(options.pop("scenario"), **options) if "scenario" in options else make_scenario(options)
    if "scenario" in options:
        raise InputError(f"scenario= goes with {CUSTOM} only; to start from a named scenario, give it as base")
    if isinstance(scenario, Scenario) and not options:
        return scenario
    if isinstance(scenario, Mapping):
        return _from_fields(scenario, "", options)
    if isinstance(scenario, os.PathLike) or (isinstance(scenario, str) and suffix(scenario)[1:].isalpha()):
        return _from_file(os.fspath(scenario), options)
    return _resolve(scenario if isinstance(scenario, Scenario) else preset_id(scenario), [_Layer(options)])


def save_scenario(scenario: ScenarioLike, path: str | os.PathLike[str]) -> None:
    """Write every field of a scenario to a file, from which `make_scenario` gives an equal one.

    Args:
        scenario: An id, a file, a dict or a `Scenario`.
        path: Ends in `.toml` or `.json`. A file of that name is replaced.

    >>> from ofdma_env import make_scenario, save_scenario
    >>> scenario = make_scenario("OFDMA/DownlinkSmall-v0", users=4)
    >>> save_scenario(scenario, "cell.toml")
    >>> make_scenario("cell.toml") == scenario
    True
    """
    resolved, target = make_scenario(scenario), absolute(os.fspath(path))
    fields = resolved.model_dump(mode="json")
    for family in FAMILIES:
        declared = type(getattr(resolved, family)).model_fields
        fields[family] = {
            name: value
            for name, value in fields[family].items()
            if value is not None or declared[name].default is not None
        }
        if getattr(resolved, family).reads_files:
            folder = os.path.dirname(target)
            fields[family]["path"] = [scenario_file.relative(each, folder) for each in fields[family]["path"]]
    scenario_file.write_fields(fields, target)


def preset_id(name: object) -> str:
    """The full id of a named scenario or of a variant. `ofdma_env:` and `OFDMA/` may be left out."""
    if not isinstance(name, str):
        raise InputError(f"a scenario must be an id, a .toml or .json file, a dict or a Scenario, got {name!r:.80}")
    if (found := _full_id(name, list(all_presets()))) is None:
        # Only the variants of the family that seems to be meant, to keep the message short.
        near = [each for each in SHIFTS if each.removeprefix("OFDMA/").partition("-")[0].lower() in name.lower()]
        raise unknown("scenario", name, [*presets(), *near])
    return found


def preset_fields(name: object, users: object = None) -> dict[str, Any]:
    """A named scenario's fields, with its per-user lists fitted to that many users."""
    preset = all_presets()[preset_id(name)]
    fields = copy.deepcopy(preset.fields)
    count = fields["users"] if users is None else limits.count("users", users, limits.USERS)
    for family in FAMILIES.keys() & fields.keys():
        part = fields[family]
        for field in part.keys() & set(FAMILIES[family].variant(part["kind"]).per_user_fields()):
            values = part[field] if isinstance(part[field], list) else [part[field]]
            before, after = (list(itertools.islice(itertools.cycle(values), n)) for n in (fields["users"], count))
            scale = sum(before) / sum(after) if field in preset.shared else 1
            part[field] = [value * scale for value in (after if len(values) > 1 else values)]
    return fields


def explain(error: ValidationError, within: str = "") -> InputError:
    """The first of pydantic's complaints, on one line."""
    first = error.errors()[0]
    where = ".".join(filter(None, map(str, [within, *first["loc"]])))
    context = first.get("ctx", {})
    if first["type"] == "literal_error":
        return unknown(where, first["input"], context["expected"].replace(" or ", ", ").replace("'", "").split(", "))
    if first["type"] == "missing":
        return InputError(f"{where} is missing")
    message = str(context["error"]) if "error" in context else f"{first['msg']}, got {first['input']!r:.80}"
    return InputError(" ".join((f"{where}: {message}" if where else message).split()))


def _full_id(name: str, known: Sequence[str]) -> str | None:
    name = name.strip().removeprefix("ofdma_env:")
    return next((found for each in (name, f"OFDMA/{name}") if (found := spelt(each, known)) in known), None)


def _from_file(path: str, options: Mapping[str, Any]) -> Scenario:
    folder = os.path.dirname(absolute(path))
    fields, text = scenario_file.read_fields(os.path.expanduser(path))
    try:
        return _from_fields(fields, folder, options)
    except InputError as error:
        # With options, the fault may not be the file's.
        line = None if options else scenario_file.line_at_fault(text, str(error))
        raise InputError(f"{path}{f', line {line}' if line else ''}: {error}") from None


def _from_fields(fields: Mapping[str, Any], folder: str, options: Mapping[str, Any]) -> Scenario:
    fields = respelt(fields, ["format", "base"])
    scenario_file.check_format(fields.pop("format", 1))
    options = dict(options)
    base = options.pop("base", fields.pop("base", None))
    if base is not None and not isinstance(base, Scenario):
        base = preset_id(base)
    return _resolve(base, [_Layer(fields, folder), _Layer(options)])


def _resolve(base: str | Scenario | None, layers: list[_Layer]) -> Scenario:
    fields = _stack(base, layers, None)
    if advice.lacking(fields):
        raise _incomplete(base, layers, fields)
    found: dict[str, Any] = {}
    readable = all([_read_files(family, fields, found) for family in FAMILIES])  # noqa: C419
    users = (found | fields).get("users")
    if isinstance(base, str) and users is not None:  # only now is it known what the per-user lists must fit
        fields = _stack(base, layers, users)
    fields = found | fields | {family: found[family] for family in FAMILIES if family in found}
    sites, open_buffer = fields.pop("sites", None), fields.pop(OPEN_BUFFER, False)
    if sites and "sites" in FAMILIES["cell"].variants.get(fields.get("cell", {}).get("kind"), Part).model_fields:
        fields["cell"] = {"sites": sites} | fields["cell"]
    if EARLIER_SUBCHANNELS in fields:
        fields.setdefault("subchannels", fields.pop(EARLIER_SUBCHANNELS))
    missing = [name for name, field in Scenario.model_fields.items() if field.is_required() and name not in fields]
    if missing:
        raise InputError(f"the scenario lacks {', '.join(missing)}: give them, or a base to take them from")
    try:
        scenario = Scenario.model_validate(fields)
    except ValidationError as error:
        named = {name: preset_fields(name) for name in presets()}
        hint = advice.where_it_works(_stack(base, [_Layer({})], None), fields, named) if base else ""
        raise InputError(f"{explain(error)}{hint}") from None
    if readable and open_buffer:
        scenario = scenario.model_copy(update={"traffic": scenario.traffic.with_room(scenario)})
    for part in scenario.parts().values() if readable else ():
        part.dry_run(scenario)
        for note in part.notes(scenario):
            warnings.warn(note, OfdmaWarning, stacklevel=3)
    return scenario


def _incomplete(base: str | Scenario | None, layers: list[_Layer], fields: dict[str, Any]) -> InputError:
    """The error for options that have no value. It tries its own example, so as not to lead to another error."""
    message, values = advice.what_is_missing(fields), advice.examples(advice.lacking(fields))
    if values and not any(reads_files(family, fields.get(family, {}).get("kind")) for family in FAMILIES):
        try:
            _resolve(base, [*layers, _Layer(values)])
        except InputError as error:
            message += f". But that is not all: {error}"
    return InputError(message)


def _stack(base: str | Scenario | None, layers: list[_Layer], users: object) -> dict[str, Any]:
    fields = preset_fields(base, users) if isinstance(base, str) else dict(base or {})
    for layer in layers:
        fields = overlay(fields, layer.options, layer.folder)
    return fields


def _read_files(family: str, fields: dict[str, Any], found: dict[str, Any]) -> bool:
    """Add to `found` the sizes that a part's files give, and the part with their hashes. False if they are absent."""
    if not reads_files(family, fields.get(family, {}).get("kind")):
        return True
    try:
        part: Any = FAMILIES[family].parse(fields[family])
    except ValidationError as error:
        raise explain(error, family) from None
    except InputError as error:
        raise InputError(f"{family}: {error}") from None
    resolved = part.sha256 and {"users", "subchannels", "slots"} <= fields.keys()
    if resolved and not all(map(os.path.exists, part.path)):
        return False  # it can still be shown, and fails when it is played
    part = part.hashed()
    tones = limits.count("tones_per_subchannel", fields.get("tones_per_subchannel", 1), limits.TONES_PER_SUBCHANNEL)
    found |= {**part.sizes(tones), family: part}
    return True
