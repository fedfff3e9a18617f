"""`ofdma list`."""

from typing import Annotated

import typer

from ofdma_bench.cli.app import AsJson, app, print_json, print_table


@app.command("list")
def list_all(
    scenario: Annotated[str | None, typer.Option(help="Show only the baselines that fit this scenario.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the scenarios and the baseline policies.

    Example: ofdma list --scenario OFDMA/Downlink-v0
    """
    from ofdma_baselines.bounds.hindsight import bound_kind
    from ofdma_baselines.policy import fitting_scenarios
    from ofdma_baselines.registry import baselines, policy_names
    from ofdma_env.api.basics import SHIFTS, families, presets
    from ofdma_env.api.scenarios import make_scenario

    resolved = {name: make_scenario(name) for name in presets()}
    scenarios = [
        {
            "id": name,
            "size": f"{each.users} x {each.subchannels} x {each.slots}",
            "bound": bound_kind(each),
            "summary": presets()[name].summary,
        }
        for name, each in resolved.items()
    ]
    names = policy_names(None if scenario is None else make_scenario(scenario))
    summaries = {name: (baselines()[name][0].__doc__ or name).strip().partition("\n")[0] for name in names}
    if as_json:
        policies = [
            {"name": name, "summary": summary, "scenarios": fitting_scenarios(baselines()[name])}
            for name, summary in summaries.items()
        ]
        variants = [{"id": name, "home": shift.home, "summary": shift.summary} for name, shift in SHIFTS.items()]
        print_json({"scenarios": scenarios, "variants": variants, "policies": policies})
        return
    if scenario is None:
        columns = ["id", "users x subchannels x slots", "bound", "setting"]
        print_table("Scenarios", columns, [list(row.values()) for row in scenarios], text_columns=4)
        typer.echo()
        rows = [[home, ", ".join(name.removeprefix("OFDMA/") for name in ids)] for home, ids in families().items()]
        print_table("Their variants in the suite shifted-v0", ["home", "variants"], rows, text_columns=2)
        typer.echo()
    print_table("Baseline policies", ["name", "rule"], list(summaries.items()), text_columns=2)
