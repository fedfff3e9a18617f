"""`ofdma trace` on what simulators and phones really write: phones that attach or move, uplinks, and raw logs."""

import re
from pathlib import Path

import numpy as np
import pytest

from ofdma_bench import evaluate
from ofdma_env import InputError, make_scenario

LENA = {"kind": "trace", "axes": "slot user", "unit": "snr_db", "variable": "sinr(db)"}


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, header, rows):
    Path(name).write_text("".join("\t".join(map(str, row)) + "\n" for row in [header.split(" "), *rows]))
    return name


def users(run):
    return {user["name"]: user["mean_snr_db"] for user in run.json()["users"]}


def without(path, option):
    """The scenario file as it was written before this option existed."""
    Path(path).write_text(re.sub(rf"(?m)^{option} = .*\n", "", Path(path).read_text()))
    return path


def attaching():
    rows = [(t / 1e3, 4, (k + 1) * (t > 3), 0, 17 - 9 * k) for t in range(20) for k in (0, 1)]
    return write("DlCtrlSinr.txt", "Time CellId RNTI BWPId SINR(dB)", rows)


def test_phones_that_log_rnti_0_until_they_attach(ofdma):
    for options in ([], ["--set", "ends=hold"]):
        run = ofdma("trace", attaching(), "--json", *options)
        assert (users(run), run.json()["slots"], run.err) == ({"4/1": 17, "4/2": 8}, 16, "")
    with pytest.raises(InputError, match="had not attached") as error:
        make_scenario("DownlinkSmall-v0", slots=5, fading=LENA | {"path": attaching()})
    where = str(error.value).split("'")[1]
    assert make_scenario("DownlinkSmall-v0", slots=5, fading=LENA | {"path": attaching()}, where=where).users == 2


def test_a_scenario_that_counts_rnti_0_as_a_user_still_opens_with_a_warning():
    fading = LENA | {"path": attaching(), "repeats": "mean", "ends": "hold"}
    with pytest.warns(UserWarning, match="RNTI 0"):
        assert make_scenario("DownlinkSmall-v0", slots=5, fading=fading).users == 3


def moving(*stays, name="RxPacketTrace.txt"):
    """Each stay is a cell, an RNTI, its first and last millisecond, and a level."""
    rows = [("DL", t / 1e3, cell, rnti, snr) for cell, rnti, first, last, snr in stays for t in range(first, last + 1)]
    return write(name, "DL/UL time cellId rnti SINR(dB)", sorted(rows))


ROUTE = [(2, 1, 0, 9, 20), (3, 1, 12, 19, 10), (2, 3, 20, 29, 0)]


def test_a_handover_is_asked_about_and_each_answer_holds(ofdma):
    name = moving(*ROUTE, (2, 2, 0, 29, 5))
    assert "set handovers to 'join' if so, or else to 'separate'" in ofdma("trace", name).err
    run = ofdma("trace", name, "--set", "handovers=join", "--json", "--out", "cell.toml")
    assert list(users(run)) == ["2/1 > 3/1 > 2/3", "2/2"]
    played = make_scenario("cell.toml").fading.load().gain[:, :, 0].T
    np.testing.assert_allclose(played, [[100] * 12 + [10] * 8 + [1] * 10, [10**0.5] * 30], rtol=1e-6)
    assert "set ends to" in ofdma("trace", name, "--set", "handovers=separate").err
    run = ofdma("trace", name, "--set", "handovers=separate", "--set", "ends=zero", "--json")
    assert (len(users(run)), run.err) == (4, "")
    run = ofdma("trace", name, "--set", "ends=hold", "--json")
    assert (len(users(run)), run.err.count("may be one phone")) == (4, 1)


def test_a_phone_that_comes_back_to_its_old_rnti(ofdma):
    name = moving((2, 1, 0, 9, 10), (3, 1, 10, 19, 10), (2, 1, 20, 29, 10))
    assert "may be one phone" in ofdma("trace", name).err
    run = ofdma("trace", name, "--set", "handovers=join", "--json")
    assert (users(run), run.json()["slots"]) == ({"2/1 > 3/1": 10}, 30)


def test_two_phones_that_move(ofdma):
    apart = moving((2, 1, 0, 9, 20), (3, 1, 10, 29, 20), (2, 2, 0, 19, 5), (3, 2, 20, 29, 5))
    assert users(ofdma("trace", apart, "--set", "handovers=join", "--json")) == {"2/1 > 3/1": 20, "2/2 > 3/2": 5}
    together = moving((2, 1, 0, 9, 20), (3, 2, 11, 29, 20), (2, 2, 0, 8, 5), (3, 1, 12, 29, 5))
    assert "could continue 2/1 or 2/2" in ofdma("trace", together, "--set", "handovers=join").err


def test_a_handover_in_a_file_for_each_user(ofdma):
    names = [moving(*ROUTE, name="a.txt"), moving((2, 2, 0, 29, 5), name="b.txt")]
    assert "set handovers to 'join'" in ofdma("trace", *names).err
    assert list(users(ofdma("trace", *names, "--set", "handovers=join", "--json"))) == names
    moving(*ROUTE, (2, 2, 0, 29, 5), name="a.txt")
    assert "names several users" in ofdma("trace", *names, "--set", "handovers=join").err


def uplink_sinr():
    rows = [(t / 1e3, 1, k, k, 10, 0) for t in range(8) for k in range(1, 6)]
    return write("UlSinrStats.txt", "%time cellId IMSI RNTI sinrLinear componentCarrierId", rows)


@pytest.mark.parametrize("options", [[], ["--scenario", "UplinkSmall-v0", "--set", "power=[0.1,0.2,0.3,1,2]"]])
def test_a_phone_alone_on_the_band_gets_the_uplink_sinr_that_was_logged(ofdma, options):
    assert set(users(ofdma("trace", uplink_sinr(), "--out", "cell.toml", "--json", *options)).values()) == {10}
    cell = make_scenario("cell.toml", link={"self_noise": 0, "max_snr_db": None})
    assert cell.budget.per_user
    for user in (0, 4):
        (episode,) = evaluate(lambda _, user=user: np.full(cell.subchannels, user), cell, [0]).episodes
        assert episode.rates[user] == pytest.approx(cell.link.efficiency * cell.bandwidth * np.log2(11), rel=1e-5)


def test_an_earlier_uplink_scenario_plays_as_it_did_with_a_warning(ofdma):
    ofdma("trace", uplink_sinr(), "--out", "cell.toml")
    right = make_scenario("cell.toml")
    with pytest.warns(UserWarning, match="set logged_power to 'user'"):
        assert make_scenario(without("cell.toml", "logged_power")).typical_gain == pytest.approx(right.typical_gain / 5)
    assert make_scenario("cell.toml", logged_power="user") == right


@pytest.mark.parametrize("direction", ["direction", ""])
def test_a_log_of_one_direction_says_how_it_is_played(ofdma, direction):
    def log(*ways):
        rows = [(way, t / 1e3, 2, 1, snr) for t in range(5) for way, snr in ways]
        return write("RxPacketTrace.txt", f"{direction} time cellId rnti SINR(dB)", rows)

    assert "is from OFDMA/UplinkSmall-v0" in ofdma("trace", log(("UL", 3)), "--out", "cell.toml").out
    assert make_scenario("cell.toml").budget.per_user
    assert "played as a downlink" in ofdma("trace", log(("UL", 3)), "--scenario", "DownlinkSmall-v0").out
    assert "played as an uplink" in ofdma("trace", log(("DL", 3)), "--scenario", "UplinkSmall-v0").out
    run = ofdma("trace", log(("UL", 3), ("DL", 12)), "--json")
    assert (users(run), "link" in " ".join(run.json()["notes"])) == ({"2/1": 12}, False)


@pytest.mark.parametrize(("snr", "key", "level"), [(13.0, "mean_snr_db", 13), (0.0, "mean_cqi", 9)])
def test_a_raw_drive_test(ofdma, snr, key, level):
    rows = [(f"2025.02.03_08.15.{t:02}", "Net", "", 40 + t // 4, "4G", -90, snr, 9, "L3", "") for t in range(9)]
    rows[5] = (rows[5][0], "Net", "", 7, "3G", -80, "-", "-", "", "")
    name = write("log.txt", "Timestamp Operatorname Cellname CellID NetworkTech Level SNR CQI BAND", rows)
    facts = ofdma("trace", name, "--json").json()
    assert (facts["users"][0][key], facts["slots"]) == (level, 9)
    assert any("the CQI is played" in note for note in facts["notes"]) == (snr == 0)


@pytest.mark.parametrize("header", ["", "type,id,mac,rssi,channel,local_timestamp,ant,len,data\n"])
def test_an_esp32_log_needs_no_option(ofdma, header):
    rows = [f'CSI_DATA,{t},02:00:00:00:00:0a,-5{t},6,{9000 * t},0,6,"[0,-4,4,0,0,4]"\n' for t in range(7)]
    Path("csi.csv").write_text(header + "".join(rows))
    facts = ofdma("trace", "csi.csv", "--json", "--set", "power=3").json()
    assert (facts["slots"], facts["subchannels"], facts["users"][0]["mean_snr_db"]) == (7, 3, 12.04)


@pytest.mark.parametrize(("flag", "name"), [("--out", "mine.toml"), ("--plot", "mine.png")])
def test_only_its_own_file_is_replaced_without_force(ofdma, flag, name):
    Path(name).write_text("# a day's work\n")
    run = ofdma("trace", attaching(), flag, name)
    assert (run.code, "--force" in run.err, Path(name).read_text()) == (2, True, "# a day's work\n")
    assert ofdma("trace", attaching(), flag, name, "--force").code == 0
    first = Path(name).read_bytes()
    assert ofdma("trace", attaching(), flag, name, "--set", "hold=2").code == 0
    assert Path(name).read_bytes() != first
