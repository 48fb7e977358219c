import random
import struct
from ipaddress import ip_address

import pytest

from ryu_qos_app.network import frames, probe
from ryu_qos_app.network.elements import Port
from tests.dataplane import packets

MAC, KEY = bytes.fromhex("020000000001"), b"k" * 32
PROBE = probe.encode(Port(2**64 - 1, 0xFFFFFF00), 2**40, KEY)


def ones_complement_sum(data):
    total = sum(struct.unpack(f"!{len(data) // 2}H", data))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total


def test_a_probe_is_the_least_frame_and_cannot_be_foreseen():
    made = [probe.encode(Port(100, 48), n, key) for n in range(50) for key in (KEY, b"j" * 32)]
    assert len(set(made)) == 100 and {8 * (len(frame) + 4) for frame in made} == {probe.FRAME_BITS}
    tagged = probe.tagged(PROBE, probe.PREFERRED_PCP)
    assert frames.is_lldp(PROBE) and frames.is_lldp(tagged) and probe.untagged(tagged) == PROBE


@pytest.mark.parametrize("address", ["10.0.0.7", "fd00::7"])
def test_a_host_answers_our_question_and_the_answer_claims_its_address(address):
    question = frames.who_has(ip_address(address))
    asked = frames.parse(question)
    assert (asked.sought, asked.sender) == (ip_address(address), None)
    answer = frames.parse(packets.answer(question, MAC, address))
    assert (answer.src, answer.sender, answer.claimed) == (MAC, ip_address(address), True)


def test_our_frames_have_right_checksums():
    question = frames.who_has(ip_address("fd00::1234:5678"))
    assert ones_complement_sum(question[22:] + struct.pack("!HH", len(question) - 54, 58)) == 0xFFFF
    ends = ip_address("10.0.0.1"), ip_address("192.168.255.254")
    assert ones_complement_sum(frames.ip_frame(MAC, MAC, *ends, 17, 46, bytes(20))[14:34]) == 0xFFFF


def test_a_sender_is_found_under_any_tags():
    frame = frames.parse(packets.ip(MAC, MAC, "10.0.0.1", "10.0.0.2", 17, b"", vlans=(5, 6)))
    assert (frame.sender, frame.claimed) == (ip_address("10.0.0.1"), False)
    assert frame.tags.hex() == "8100000581000006"


def test_a_priority_is_no_part_of_a_vlan():
    frame = packets.arp(MAC, "10.0.0.1", "10.0.0.2")
    assert frames.parse(packets.in_vlans(frame, 5 << 13)).tags == b""
    assert frames.parse(packets.in_vlans(frame, 5 << 13 | 7)).tags.hex() == "81000007"


def test_an_advertisement_that_has_crossed_a_router_claims_nothing():
    answer = bytearray(packets.answer(frames.who_has(ip_address("fd00::7")), MAC, "fd00::7"))
    answer[21] -= 1
    assert not frames.parse(bytes(answer)).claimed


@pytest.mark.parametrize("address", ["0.0.0.0", "224.0.0.1", "169.254.0.1", "::", "fe80::1"])
def test_an_address_that_no_flow_could_use_is_no_sender(address):
    assert frames.parse(packets.ip(MAC, MAC, address, address, 17, b"")).sender is None


def test_no_damaged_frame_makes_a_parser_raise():
    rng = random.Random(0)
    samples = [frames.who_has(ip_address(address)) for address in ("10.0.0.1", "fd00::1")]
    samples += [PROBE, packets.ethernet(MAC, MAC, 0x8100, b"", vlans=range(300))]
    samples += [packets.ip(MAC, MAC, "10.0.0.1", "10.0.0.2", 17, bytes(8), vlans=(1,))]
    for sample in samples:
        for length in range(min(len(sample), 120)):
            for _ in range(8):
                damaged = bytearray(sample[:length])
                for index in rng.sample(range(length), min(length, rng.randrange(4))):
                    damaged[index] = rng.randrange(256)
                frame = frames.parse(bytes(damaged))
                assert frame is None or (length >= 14 and not frame.src[0] & 1)
                assert len(probe.untagged(bytes(damaged))) in (length, length - 4, 12)
