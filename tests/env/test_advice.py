"""Any kind of part works by its name alone, or the error leads to a scenario in which it does."""

import re
import tomllib
from pathlib import Path

import pytest

from ofdma_env import Csi, InputError, make_scenario
from ofdma_env.config.presets import presets
from ofdma_env.config.scenario import FAMILIES

SMALL = "OFDMA/DownlinkSmall-v0"
KINDS = [(family, kind) for family, part in FAMILIES.items() for kind, cls in part.variants.items() if cls.shipped()]
RECORDINGS = {"fading": "10,20\n12,19\n" * 500, "traffic": "0.0,9000\n0.01,8000\n0.02,7000\n"}


def refusal(*arguments, **options):
    with pytest.raises(InputError) as caught:
        make_scenario(*arguments, **options)
    return str(caught.value)


def example(message):
    return message.partition("for example: ")[2]


def follow(name, **options):
    """The scenario, after pasting the example of at most one error."""
    try:
        return make_scenario(name, **options)
    except InputError as error:
        if elsewhere := re.search(r"make_scenario\(.*\)$", str(error)):
            return eval(elsewhere[0])
        return make_scenario(name, **options | eval(f"dict({example(str(error))})"))


@pytest.mark.parametrize(("family", "kind"), KINDS)
def test_every_kind_works_or_its_error_has_an_example_that_does(family, kind, tmp_path, monkeypatch):
    names = list(presets())
    if FAMILIES[family].variant(kind).reads_files:  # an example cannot be tried on a file that is not there yet
        monkeypatch.chdir(tmp_path)
        Path("recording.csv").write_text(RECORDINGS[family])
        names = [SMALL, "OFDMA/Harq-v0"]
    for name in names:
        assert getattr(follow(name, **{family: kind}), family).kind == kind, name


@pytest.mark.parametrize(("family", "kind"), KINDS)
def test_with_no_base_the_error_names_every_option_without_a_default(family, kind):
    needed = [name for name, field in FAMILIES[family].variant(kind).model_fields.items() if field.is_required()]
    message = refusal({family: kind})
    values = eval(f"dict({example(message).partition('. But')[0]})")
    assert list(values) == needed
    assert FAMILIES[family].parse({"kind": kind} | values).kind == kind
    assert all(f"{family}.{name}" in message for name in needed)


def test_two_parts_are_completed_at_once_and_the_example_is_toml_too(tmp_path):
    file = tmp_path / "cell.toml"
    file.write_text(text := f'base = "{SMALL}"\ntraffic = "packets"\ncsi = "noisy"\n')
    message = refusal(file)
    assert "csi.noise_variance and traffic.offered_rate are missing" in message
    assert "traffic.offered_rate is each user's mean bit/s" in message
    file.write_text(text + example(message).replace(", ", "\n"))
    assert make_scenario(file).traffic.offered_rate == (tomllib.loads(file.read_text())["offered_rate"],)


def test_two_recordings_each_get_their_own_path():
    pasted = eval(f"dict({example(refusal(SMALL, fading='trace', traffic='trace'))})")
    assert [pasted[family]["path"] for family in ("fading", "traffic")] == ["recording.csv"] * 2


def test_an_example_that_would_not_be_enough_says_so():
    message = refusal(SMALL, csi="predicted")
    assert "not all: predicted CSI needs fading with a doppler" in message
    assert message.endswith('make_scenario("OFDMA/Predicted-v0", csi="predicted")')


def test_a_bad_value_or_a_misspelt_option_gets_no_other_advice():
    assert refusal(SMALL, cell="calibrated", quantiles_db=[5, 1]).endswith("must not decrease, got [5.0, 1.0]")
    assert "Did you mean 'offered_rate'?" in refusal(SMALL, traffic={"kind": "packets", "ofered_rate": 1e5})


def test_an_own_part_without_examples_has_its_options_listed(monkeypatch):
    monkeypatch.setattr(Csi, "variants", dict(Csi.variants))

    class Blurred(Csi):
        kind: str = "blurred"
        width: float
        depth: float

    assert refusal(SMALL, csi="blurred") == "csi.width and csi.depth are missing, with no default in csi='blurred'"
