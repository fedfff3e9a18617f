"""Recorded frames: the file, and how it is played."""

import gzip
import re
import warnings

import numpy as np
import pytest

from ofdma_baselines import make_policy
from ofdma_bench import evaluate
from ofdma_bench.run.playing import start, steps
from ofdma_env import Draws, InputError, make_scenario, save_scenario
from ofdma_env.config.shifts import all_presets

TEXT = "# Frame rate: 250 FPS\n# columns: size in bytes, seconds until the next frame\n100,0.002\n250,0.004\n75,0.006\n"
LAYOUT = {"kind": "trace", "columns": "size, until-next", "size_unit": "byte", "time_unit": "s"}


@pytest.fixture
def scenario_of(tmp_path):
    def make(text, name="frames.csv", encoding="utf-8", **options):
        (tmp_path / name).write_text(text, encoding)
        return make_scenario("Harq-v0", users=2, slots=100, traffic=LAYOUT | {"path": tmp_path / name} | options)

    return make


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TEXT, {}),
        (TEXT, {"encoding": "utf-16"}),
        ("Size;Gap\n100;0,002\n250;0,004\n75;0,006\n", {}),
        ("6\t800\n2\t2000\n4\t600\n", {"columns": ["since-last", "size"], "size_unit": "bit", "time_unit": "ms"}),
        (
            "bytes,type,gap_us\n100,I,2000\n250,P,4000\n75,P,6000\n",
            {"columns": "size skip until-next", "time_unit": "us"},
        ),
    ],
)
def test_forms_of_one_recording(scenario_of, text, options):
    bits, gaps, *_ = scenario_of(text, **options).traffic.load(0)
    assert bits.tolist() == [800, 2000, 600]
    np.testing.assert_allclose(gaps, [0.002, 0.004, 0.006])


def test_a_packed_file(scenario_of, tmp_path):
    (tmp_path / "frames.csv.gz").write_bytes(gzip.compress(TEXT.encode()))
    assert scenario_of("", path=tmp_path / "frames.csv.gz").traffic.load(0).bits.tolist() == [800, 2000, 600]


def test_arrival_times_loop_after_a_mean_gap(scenario_of):
    traffic = scenario_of("time (s),size\n10.0,100\n10.002,250\n10.006,75\n", columns="time, size").traffic
    np.testing.assert_allclose(traffic.load(0).gaps, [0.002, 0.004, 0.003])


def test_it_loops_from_a_moment_that_the_seed_picks(scenario_of):
    scenario = scenario_of(TEXT)
    flows = scenario.traffic.episode(scenario, Draws(range(300)))
    for time, bits in zip(flows.time.reshape(600, -1), flows.bits.reshape(600, -1), strict=True):
        time, bits = time[np.isfinite(time)], bits[np.isfinite(time)]
        np.testing.assert_allclose(np.diff(time), [{800: 4, 2000: 8, 600: 12}[size] for size in bits[:-1]])
        assert time[0] <= 12
        assert time[-1] >= 99 - 12
    shares = [np.mean(flows.bits[:, :, 0] == size) for size in (800, 2000, 600)]
    np.testing.assert_allclose(shares, [6 / 12, 2 / 12, 4 / 12], atol=0.06)  # as long as the gap before each


def test_it_shares_a_cell_is_scored_and_is_known_by_its_hash(scenario_of, tmp_path):
    scenario = scenario_of(TEXT, source=["full-buffer", "trace"])
    result = evaluate("m-lwdf", scenario, [0])
    assert result.metrics["frames_in_time"] > 0.5
    assert result.summary()["trace_sha256"] == list(scenario.traffic.sha256)
    save_scenario(scenario, tmp_path / "cell.toml")
    assert make_scenario(tmp_path / "cell.toml") == scenario
    (tmp_path / "frames.csv").write_text(TEXT + "9,0.1\n")
    with pytest.raises(InputError, match="has changed"):
        make_scenario(tmp_path / "cell.toml")


def test_a_file_for_each_user(scenario_of, tmp_path):
    (tmp_path / "other.csv").write_text("7,0.01\n")
    paths = [tmp_path / "frames.csv", tmp_path / "other.csv"]
    scenario = scenario_of(TEXT, path=paths)
    offered = scenario.traffic.offered_bits(scenario, Draws([0]))[:, 0]
    assert (set(offered[:, 0]), set(offered[:, 1])) == ({0, 600, 800, 2000}, {0, 56})
    with pytest.raises(InputError, match="one for each of the 1 users"):
        scenario_of(TEXT, path=paths, source=["trace", "xr"])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TEXT, {"size_unit": "bit"}, "column 1 is headed .* but size_unit is bit"),
        (TEXT, {"time_unit": "ms"}, "column 2 is headed .* but time_unit is ms"),
        (TEXT, {"columns": "until-next, size"}, "column 2 is headed .* but size_unit is byte"),
        (TEXT, {"columns": "size, until-next, skip"}, "it has 2 columns, but columns names 3"),
        (TEXT, {"columns": "size, size"}, "columns must have size once"),
        (TEXT, {"source": "xr"}, "no user would play"),
        (TEXT, {"name": "frames.xlsx"}, "export .* as CSV"),
        (TEXT + "42.404,0.01\n", {}, "line 6, column 1: expected a size in whole bytes"),
        (TEXT + "-1,0.01\n", {}, "line 6, column 1"),
        (TEXT + "5,nan\n", {}, "line 6, column 2: expected a gap"),
        (TEXT + "5,\n", {}, "line 6, column 2: expected a number"),
        ("5,0.2\n6,1e11\n", {"columns": "size, time"}, "line 2, column 2: expected a time within"),
        (TEXT, {"packet_size": 1500}, "packet_size is for a file with no sizes"),
        ("".join(f"500,{i / 60}\n" for i in range(30)), {}, "holds times and not gaps"),
        ("1,5,0.1\n2,6,0.2\nTotal,11,0.3\n", {"columns": "skip size time"}, "line 3.* summary row"),
        ("5,0\n6,0\n", {}, "no time passes"),
        ("0,0.5\n0,0.5\n", {}, "all its frames are empty"),
        ("5,1e-12\n", {}, "above the limit"),
    ],
)
def test_what_is_wrong_or_unclear_is_refused(scenario_of, text, options, message):
    with pytest.raises(InputError, match=message):
        scenario_of(text, **options)


WIRESHARK = '"No.","Time","Protocol","Length","Info"\n"1","{}","UDP","100","a"\n"2","{}","UDP","75","b, ""c""\nd"\n'
WIRESHARK += '"3","{}","UDP","250","e"\n'


@pytest.mark.parametrize("form", ["0.{}", "1717171717.{}", "23:10:07.{}", "2024-05-31 23:10:07.{}000"])
def test_a_capture_is_sorted_by_time_with_a_note(scenario_of, form):
    text = WIRESHARK.format(*map(form.format, ["100", "700", "300"]))
    with pytest.warns(UserWarning, match=r"1 of its 3 rows .* up to 0.4 s \(line 5\), so it was sorted"):
        bits, gaps, *_ = scenario_of(text, columns="skip time skip size skip").traffic.load(0)
    assert bits.tolist() == [800, 2000, 600]
    np.testing.assert_allclose(gaps, [0.2, 0.4, 0.3], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "times", "packets_per_ms"),
    [
        ("12mbps", [1], 1),
        ("lte.down", [1, 1, 2, 2, 3, 3], 2),
        ("a.up", [0, 0, 3, 7, 10], 0.5),
        ("b", [9001, 9003], 0.5),
    ],
)
def test_a_file_of_times_alone_has_its_rate(scenario_of, name, times, packets_per_ms):
    text, options = "".join(f"{time}\n" for time in times), {"name": name, "time_unit": "ms"}
    for columns in ("time", "time size"):
        with pytest.raises(InputError, match="set columns=time and packet_size"):
            scenario_of(text, columns=columns, **options)
    scenario = scenario_of(text, columns="time", packet_size=1500, **options)
    offered = scenario.traffic.offered_bits(scenario, Draws(range(20))).sum(axis=0).mean()
    assert offered == pytest.approx(50 * packets_per_ms * 12_000, rel=0.03)


@pytest.fixture
def bursts(tmp_path):
    """The options for video as IP packets: 14 at once, 50 times a second."""
    rows = [f"{frame / 50 + packet * 2e-5:.6f},1100\n" for frame in range(10) for packet in range(14)]
    (tmp_path / "video.csv").write_text("time,bytes\n" + "".join(rows))
    layout = {"path": tmp_path / "video.csv", "columns": "time,size", "size_unit": "byte", "time_unit": "s"}
    return {"users": 2, "slots": 200, "traffic": "trace", **layout}


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_capture_of_packets_is_not_held_to_a_buffer_that_was_meant_for_frames(bursts, tmp_path):
    assert evaluate("exp-pf", "Xr-v0", [0], **bursts).score > 0.95
    save_scenario("Xr-v0", tmp_path / "xr.toml")  # it states the buffer of another kind of traffic
    assert make_scenario(tmp_path / "xr.toml", source="trace", **bursts).traffic.buffer >= 14
    (tmp_path / "video.csv").write_text("0,30000\n0.02,30000\n")
    assert make_scenario("Xr-v0", **bursts).traffic.buffer == 4  # an agent's observation keeps its shape


def test_a_stated_buffer_is_kept_with_a_warning_whose_advice_works(bursts, ofdma, tmp_path):
    with pytest.warns(UserWarning, match="whatever the policy does"):
        save_scenario(make_scenario("Xr-v0", buffer=4, **bursts), tmp_path / "small.toml")
    command = ["evaluate", "exp-pf", "--scenario", tmp_path / "small.toml", "--episodes", 1, "--json"]
    run = ofdma(*command)
    ((lost, advice),) = re.findall(r"(?m)^warning: .* ([\d.]+)% or more .*: set (buffer=\d+)$", run.err)
    assert 1 - run.json()["results"][0]["score"] >= float(lost) / 100 - 0.01 > 0.5
    run = ofdma(*command, "--set", advice)
    assert run.json()["results"][0]["score"] > 0.95
    assert "whatever" not in run.err


@pytest.mark.parametrize(
    ("name", "options", "lost"),
    [
        ("Deadline-v0", {"packet_bits": 200}, lambda info: info["overflow_packets"]),
        ("Xr-v0", {"frame_rate": 4000, "jitter": 0}, lambda info: info["dropped_bits"]),  # ACKs take four slots
        ("Xr-v0", {"source": "ftp", "file_bits": 2000, "offered_rate": 4e6}, lambda info: info["dropped_bits"]),
    ],
    ids=["packets", "xr", "ftp"],
)
def test_any_kind_of_traffic_warns_of_overflow_that_no_policy_can_prevent(name, options, lost):
    with pytest.warns(UserWarning, match="whatever the policy does") as caught:
        scenario = make_scenario(name, users=1, slots=40, **options)
    policy = make_policy("exp-pf" if name == "Deadline-v0" else "proportional-fair")
    assert sum(lost(info).sum() for info, _ in steps(policy, start(policy, scenario, 0), 0)) > 0
    with warnings.catch_warnings(action="error"):
        make_scenario(scenario, buffer=int(str(caught[0].message).rpartition("=")[2]))


def test_the_share_of_poisson_arrivals_that_overflow():
    counts = np.random.default_rng(0).poisson(5, 10**6)
    options = {"users": 1, "slot_duration": 1e-3, "offered_rate": 5e6, "packet_bits": 1000, "activity": 1, "buffer": 6}
    with pytest.warns(UserWarning, match="whatever") as caught:
        make_scenario("Deadline-v0", **options)
    share = float(re.search(r"([\d.]+)%", str(caught[0].message))[1])
    assert share == pytest.approx(100 * np.maximum(counts - 6, 0).sum() / counts.sum(), abs=0.2)


@pytest.mark.filterwarnings("error::UserWarning")
def test_no_named_scenario_has_a_note():
    for name in all_presets():
        scenario = make_scenario(name)
        assert [note for part in scenario.parts().values() for note in part.notes(scenario)] == []
