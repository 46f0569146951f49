"""Seeded nonsense at the gateware's host ports, with no host library in between."""

import random

from tieline.host.connection import Message
from tieline_gateware.wire.frames import Deframer
from tieline_gateware.wire.protocol import DATA_WORDS, HOST_VERSION, IF_UNCHANGED, Command, Refusal
from tieline_gateware.wire.registers import SETTINGS, SETTINGS_WORDS

ROUNDS = 150
ROUND_S = 3.5e-3


def random_request(chance, tag):
    def word():
        return chance.choice([0, 1, 2**31 - 1, 2**31, 2**32 - 1, chance.getrandbits(32)])

    return Message(
        command=chance.choice([*Command, chance.randrange(16)]),
        tag=tag,
        address=chance.choice([0, 7, 21, 28, 16383, chance.randrange(16384)]),
        data=[word() for _ in range(DATA_WORDS)],
        version=chance.choice([HOST_VERSION] * 9 + [chance.randrange(16)]),
    )


def spoiled(chance, frame):
    place = chance.randrange(len(frame))
    flipped = frame[:place] + bytes([frame[place] ^ 1 << chance.randrange(8)]) + frame[place + 1 :]
    return chance.choice([flipped, frame[:place], frame[1:], chance.randbytes(90)])


def expected_refusal(request, may_write, storing):
    if request.version != HOST_VERSION:
        return Refusal.VERSION
    if request.command in (Command.READ, Command.STREAM):
        return None
    if not may_write:
        return Refusal.LOCKED
    stale = request.data[1] == IF_UNCHANGED and request.data[2] != 1  # it has been set up once
    return {
        Command.STAGE: None if request.address in range(0, SETTINGS_WORDS, 7) else Refusal.ADDRESS,
        Command.COMMIT: Refusal.BUSY if storing else Refusal.STALE if stale else Refusal.CHECKSUM,
        Command.INJECT: Refusal.RANGE,
        Command.RELEASE: None,
        Command.CLEAR: None,
        Command.SET_TIME: None,
        Command.STORE: None,
        Command.ERASE: Refusal.BUSY,
    }.get(request.command, Refusal.COMMAND)


def test_every_frame_gets_its_due_and_nothing_is_disturbed(armed_line):
    line, chance = armed_line.fork(), random.Random(87)
    first, second = line.terminals
    before = [line.read_block(number, SETTINGS) for number in (1, 2)]

    def datagrams(terminal):
        return lambda: b"".join(datagram.data for datagram in terminal.udp_host.receive())

    ports = [
        (first.host.send, first.host.receive, Deframer(), True),
        (second.udp_host.send, datagrams(second), Deframer(), False),
    ]
    seen, storing = set(), False  # a store outlasts all the rounds
    for turn in range(ROUNDS):
        request, intact = random_request(chance, turn % 64), chance.random() < 0.7
        if request.command == Command.STORE and turn < ROUNDS // 2:
            continue  # so that some commits are heard first
        if request.command == Command.ERASE and not storing:
            continue
        for send, *_ in ports:
            send(request.encode() if intact else spoiled(chance, request.encode()))
        line.advance(ROUND_S)

        for _, receive, deframer, may_write in ports:
            replies = map(Message.decode, deframer.feed(receive()))
            reply = next((reply for reply in replies if reply.tag == request.tag), None)
            refusal = expected_refusal(request, may_write, storing)
            if not intact:
                assert reply is None or reply.command == Command.STREAM  # from 64 turns before
            elif refusal:
                assert (reply.command, reply.data[0]) == (Command.REFUSED, refusal), request
                seen.add(refusal)
            else:
                assert (reply.command, reply.address) == (request.command, request.address)
                storing |= request.command == Command.STORE
        for terminal in line.terminals:
            assert terminal.pins.armed and not (terminal.pins.trip or terminal.pins.testing)

    assert seen | {Refusal.STALE} == set(Refusal) - {Refusal.NO_FLASH, Refusal.SETTINGS_LOST}
    first.host.send(Message(Command.STREAM).encode())
    line.advance(ROUND_S)
    assert [line.read_block(number, SETTINGS) for number in (1, 2)] == before
