"""Takeovers on real switches, between `ryu-qos run` and stock Ryu, with a real etcd."""

import subprocess
import sys

import pytest
from playwright.sync_api import expect

from ryu_qos_app.lab import wait_for
from tests.browser import chromium
from tests.mininet import oracle, steps, takeovers


@pytest.fixture(scope="module")
def lab(start_shared_lab, ryu_manager):
    lab = start_shared_lab(takeovers.THREE_WAYS, controller=False)
    state = lab.start_etcd().url("lab")
    lab.add_controller(state, ryu_manager=ryu_manager)
    lab.add_controller(state)
    lab.wait_until_measured()
    assert not lab.pingall()
    return lab


def test_a_takeover_loses_no_packet_and_a_leader_that_wakes_changes_nothing(lab):
    old, flow = lab.controller, steps.add_flow(lab, port=5004, bandwidth_mbps=3, revert=False)
    stream = steps.flowing(lab)
    with takeovers.changes(lab) as changed:
        old.freeze()
        steps.await_flow(lab, flow, "protected")
    assert lab.controller is not old
    assert not changed
    # The old leader would put this flow's rules back, if it could.
    with takeovers.changes(lab) as changed:
        lab.api.patch(f"/flows/{flow['id']}", {"bandwidth_mbps": 2})
    assert changed
    oracle.await_agreement(lab)
    with takeovers.changes(lab) as changed:
        takeovers.bring_back(old)
        wait_for(lambda: takeovers.roles(lab, "s1") == ["master", "slave"], "the switch's roles")
    assert not changed
    assert stream.stop().lost == 0
    steps.remove_all(lab)


def test_a_link_that_is_cut_with_no_leader_is_repaired_and_the_dashboard_follows(lab):
    flow, old = steps.add_flow(lab, name="voice"), lab.controller
    [new] = [one for one in lab.controllers if one is not old]
    with chromium() as browser:
        page = browser.new_page()
        page.goto(f"{new.api_url}/#flow={flow['id']}")
        expect(page).to_have_url(f"{old.api_url}/#flow={flow['id']}", timeout=15_000)
        expect(page.locator("#connection")).to_contain_text("1 standing by", timeout=15_000)
        old.kill()
        lab.cut(link := flow["active"]["links"][0])
        steps.await_flow(lab, flow, "protected", avoiding=[link])
        expect(page).to_have_url(f"{new.api_url}/#flow={flow['id']}", timeout=15_000)
        expect(page.locator("#connection")).to_contain_text("Live", timeout=15_000)
    oracle.await_agreement(lab)
    lab.restore(link)
    old.start()


def test_ryu_manager_gives_up_its_lease_when_it_is_stopped(lab):
    ryu, other = lab.controllers
    wait_for(lambda: len(lab.api.get("/cluster")["members"]) == 2, "both controllers")
    ryu.stop()
    # The lease had at least 1.5 s to run.
    wait_for(lambda: lab.api.get("/cluster")["members"] == [other.api_url], "it to leave", 1)
    assert "Traceback" not in ryu.log + other.log


def test_the_demo_shows_a_takeover():
    command = [sys.executable, "-m", "ryu_qos_app", "demo", "--standby"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("Lost 0 of") == 2
