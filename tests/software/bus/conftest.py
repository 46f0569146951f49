import copy
import heapq
import itertools
import math
import random

import pytest

from tieline.bus import goose
from tieline.bus.relay import Relay
from tieline.bus.station_file import StationFile
from tieline_sim.sampled_values import DERIVED, Sample, encode

UNIX_S = 1_750_000_000.0


def station(number, settings=(), inputs=(), **stream):
    table = {"interface": "lo", "sv_id": f"MU{number}", "rate": 4800, "base_amps": 1000.0}
    content = {
        "settings": {"terminal_id": number, **dict(settings)},
        "sampled_values": table | stream,
        "goose": {"interface": "lo", "ied": f"END{number}", "appid": number},
        "link": {"listen": f"127.0.0.1:{8790 + number}", "peer": f"127.0.0.1:{8793 - number}"},
        "input": list(inputs),
    }
    return StationFile.model_validate(content)


class End:
    """A merging unit and its relay. Tests change the unit's attributes as time goes on."""

    def __init__(self, number, settings, inputs, asdus=1, synch=2, ppm=0, delay_s=1e-3, **stream):
        self.file = station(number, settings, inputs, **stream)
        self.relay = Relay(self.file, 0.0)
        self.number, self.rate, self.asdus = number, self.file.sampled_values.rate, asdus
        self.synch, self.ppm, self.delay_s = synch, ppm, delay_s
        self.quality, self.simulated, self.count_ahead = 0, False, 0
        self.network = None  # takes a frame's number, arrival and bytes, and gives those that come
        self.stalled_until_s = 0.0
        self.made, self.inbox = 0, []
        self.goose, self.news, self.host = [], [], []

    @property
    def outputs(self):
        return goose.Outputs(*(d.value for d in self.goose[-1][1].all_data[:7]))

    def first_s(self, name, value=True):
        """When an output was first published with this value, since the rig last forgot."""
        place = goose.Outputs._fields.index(name)
        return next((t for t, pdu in self.goose if pdu.all_data[place].value == value), None)

    def time_s(self, n):
        return n / self.rate / (1 + self.ppm / 1e6)


class Rig:
    """Two relays on a line that carries 2 pu, in simulated time."""

    def __init__(self, first=(), second=(), settings=(), inputs=(), hz=60.0):
        self.ends = [End(n, settings, inputs, **dict(e)) for n, e in ((1, first), (2, second))]
        self.hz, self.load_amps, self.fault_s, self.now_s = hz, 2000.0, math.inf, 0.0
        self.random, self.order = random.Random(1), itertools.count().__next__

    def __deepcopy__(self, memo):
        twin = copy.copy(self)
        twin.ends, twin.random = copy.deepcopy((self.ends, self.random))
        return twin

    def sample(self, end, n):
        t_s, sign = end.time_s(n), 3 - 2 * end.number
        waves = [math.sqrt(2) * math.cos(math.tau * (self.hz * t_s - k / 3)) for k in range(3)]
        amps = [sign * self.load_amps * wave for wave in waves]
        amps[1] += 5000 * waves[1] * (t_s >= self.fault_s)
        data = [word for a in amps for word in (round(1e3 * a), end.quality)] + [0, DERIVED]
        data += [word for wave in waves for word in (round(1e7 * wave), 0)] + [0, DERIVED]
        count = (n + end.count_ahead) % end.rate
        return Sample(f"MU{end.number}", count, end.synch, tuple(data), end.simulated)

    def post(self, end, kind, at_s, data):
        heapq.heappush(end.inbox, (at_s, self.order(), kind, data))

    def run(self, seconds):
        for _ in range(round(seconds * 1000)):
            self.now_s += 1e-3
            for end, other in (self.ends, self.ends[::-1]):
                self._make_frames(end)
                if self.now_s >= end.stalled_until_s:
                    self._step(end, other, self.now_s + self.random.uniform(0, 2e-4))
        return self

    def arm(self, within_s=4.0):
        until_s = self.now_s + within_s
        while not all(end.outputs.armed for end in self.run(0.05).ends):
            assert self.now_s < until_s, [end.news for end in self.ends]
        return self

    def forget(self):
        for end in self.ends:
            end.goose, end.news = end.goose[-1:], []
        return self

    def _make_frames(self, end):
        while (last_s := end.time_s(end.made + end.asdus - 1)) <= self.now_s + 1e-3:
            frame = encode([self.sample(end, end.made + k) for k in range(end.asdus)])
            sent = end.made // end.asdus, last_s + end.delay_s, frame
            for at_s, data in end.network(*sent) if end.network else [sent[1:]]:
                self.post(end, "hear_samples", at_s, data)
            end.made += end.asdus

    def _step(self, end, other, now_s):
        while end.inbox and end.inbox[0][0] <= now_s:
            at_s, _, kind, data = heapq.heappop(end.inbox)
            getattr(end.relay, kind)(data, at_s)
        sent = end.relay.step(now_s, UNIX_S + now_s)
        end.goose += [(now_s, goose.read(frame)[1]) for frame in sent.goose]
        end.news += sent.news
        end.host += sent.host
        for datagram in sent.sync:
            self.post(other, "hear_peer", now_s + 1e-4, datagram)


@pytest.fixture(scope="session")
def make_rig():
    return Rig


@pytest.fixture(scope="session")
def make_station():
    return station


@pytest.fixture(scope="session")
def armed_rig():
    inputs = [{"number": 1, "gocb_ref": "BAYLD0/LLN0$GO$gcb", "member": 1, "quality": 8}]
    return Rig(settings={"input_1": "transfer"}, inputs=inputs).arm().run(0.5).forget()


@pytest.fixture
def rig(armed_rig):
    return copy.deepcopy(armed_rig)
