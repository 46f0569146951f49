// Runs the stations side by side, and offers them to `library.py`.
//
// A station may run ahead of a peer by the least delay of the link from that peer: nothing that
// the peer has yet to send can arrive sooner. So results do not depend on how the work is divided.
#include <condition_variable>
#include <mutex>
#include <string>
#include <thread>
#include <utility>

#include "station.h"

namespace {

using World = std::vector<Station>;

// What the stations have told each other during one `advance`.
class Exchange {
public:
    explicit Exchange(World& world) : world(world) {
        for (size_t k = 0; k < world.size(); k++) publish(k);
    }

    void publish(size_t k) {
        reached_s[k] = world[k].next_edge_s();
        for (SerialPort& port : world[k].ports) {
            std::vector<Edge>& arrivals = port.outward.arrivals;
            if (arrivals.empty()) continue;
            std::vector<Edge>& inbox = inboxes[port.peer][port.peer_port];
            inbox.insert(inbox.end(), arrivals.begin(), arrivals.end());
            arrivals.clear();
        }
    }

    // Hands a station its edges, and returns how far it may run on them.
    double collect(size_t k) {
        double horizon_s = NEVER;
        for (size_t p = 1; p < world[k].ports.size(); p++) {
            SerialPort& port = world[k].ports[p];
            if (port.peer < 0) continue;
            for (const Edge& edge : inboxes[k][p]) port.receiver.far.push(edge);
            inboxes[k][p].clear();
            horizon_s = std::min(horizon_s, reached_s[port.peer] + port.lead_s + Station::BLIND_S);
        }
        return horizon_s;
    }

private:
    static constexpr int MOST = 3;

    World& world;
    double reached_s[MOST];
    std::vector<Edge> inboxes[MOST][MOST];
};

void take_turns(World& world, Exchange& exchange, double until_s) {
    for (bool unfinished = true; unfinished;) {
        unfinished = false;
        for (size_t k = 0; k < world.size(); k++) {
            world[k].run(std::min(until_s, exchange.collect(k)));
            exchange.publish(k);
            unfinished |= world[k].next_edge_s() <= until_s;
        }
    }
}

// A thread for each station, which tells the others how far it is after every `stride_s`.
void run_together(World& world, Exchange& exchange, double until_s, double stride_s) {
    std::mutex mutex;
    std::condition_variable progressed;
    const auto work = [&](size_t k) {
        std::unique_lock lock(mutex);
        for (double t_s, horizon_s; (t_s = world[k].next_edge_s()) <= until_s;) {
            progressed.wait(lock, [&] { return (horizon_s = exchange.collect(k)) >= t_s; });
            lock.unlock();
            world[k].run(std::min({until_s, horizon_s, t_s + stride_s}));
            lock.lock();
            exchange.publish(k);
            progressed.notify_all();
        }
    };
    std::vector<std::thread> threads;
    for (size_t k = 1; k < world.size(); k++) threads.emplace_back(work, k);
    work(0);
    for (std::thread& thread : threads) thread.join();
}

// Copies a log out and empties it. Without a destination, only counts it.
template <class Entry>
int64_t take(std::vector<Entry>& log, Entry* destination) {
    const int64_t count = log.size();
    if (destination) {
        std::copy(log.begin(), log.end(), destination);
        log.clear();
    }
    return count;
}

// Replaces what is to come of a signal with pairs of time and level.
void schedule(Signal& signal, const double* pairs, int64_t count) {
    signal.edges.clear();
    for (int64_t i = 0; i < count; i++) signal.push({pairs[2 * i], int(pairs[2 * i + 1])});
}

}  // namespace

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT World* create(int64_t stations) { return new World(stations); }
EXPORT World* duplicate(const World* world) { return new World(*world); }
EXPORT void destroy(World* world) { delete world; }
EXPORT Station* station(World* world, int64_t index) { return &(*world)[index]; }

// With a `stride_s` of zero, the stations take turns on the caller's thread.
EXPORT void advance(World* world, double until_s, double stride_s) {
    Exchange exchange(*world);
    if (stride_s > 0) run_together(*world, exchange, until_s, stride_s);
    else take_turns(*world, exchange, until_s);
    for (size_t k = 0; k < world->size(); k++) {
        exchange.collect(k);
        (*world)[k].finish(until_s);
        (*world)[k].flash.catch_up(until_s);
    }
}

EXPORT void set_crystal(Station* s, double first_edge_s, double period_s) {
    s->first_edge_s = first_edge_s;
    s->period_s = period_s;
}
EXPORT void set_power(Station* s, double t_s, int64_t on) {
    s->flash.lose_power(t_s);
    s->power(t_s, on);
}
EXPORT uint32_t* ram(Station* s) { return s->ram(); }
EXPORT void flip(Station* s, int64_t memory, int64_t address, int64_t bit) { s->flip(Memory(memory), address, bit); }
EXPORT uint8_t* flash_bytes(Station* s) { return s->flash.bytes.data(); }
EXPORT int64_t flash_changes(Station* s, int64_t strays) { return strays ? s->flash.strays : s->flash.changes; }
EXPORT void set_flash_fitted(Station* s, int64_t fitted) { s->flash.fitted = fitted; }
EXPORT void set_unlock(Station* s, int64_t held) { s->unlock = held; }
EXPORT void set_input(Station* s, int64_t pin, double from_s, const double* pairs, int64_t count) {
    s->inputs.schedule(pin, from_s, pairs, count);
}
EXPORT void watch(Station* s, int64_t address) { s->watched_addresses.push_back(address); }
EXPORT void dump_waves(Station* s, const char* path, int64_t length, double from_s, double to_s) {
    s->dump(std::string(path, length), from_s, to_s);
}

EXPORT void set_adc(Station* s, double step_s, double noise_lsb, int64_t seed) {
    s->adc.inputs.step_s = step_s;
    s->adc.noise_lsb = noise_lsb;
    s->adc.random = Random(seed);
}
EXPORT void set_adc_health(Station* s, const double* pairs, int64_t count) {
    schedule(s->adc.health, pairs, count);
}
EXPORT void set_transformers(Station* s, double from_s, double flux, double rate, double gain) {
    for (CurrentTransformer& ct : s->adc.inputs.transformers)
        if (!ct.started) ct = {from_s, flux, rate, gain};
}
EXPORT void extend_waveforms(Station* s, int64_t first, const double* channels, int64_t count,
                             const double* counts_per_pu, int64_t) {
    s->adc.inputs.extend(first, channels, count, counts_per_pu);
}

EXPORT void add_port(Station* s, double bit_s, int64_t frame_bytes) {
    SerialPort& port = s->ports.emplace_back();
    port.tap.bit_s = port.receiver.bit_s = bit_s;
    port.tap.frame_bytes = frame_bytes;
}
EXPORT void set_multiplexer(Station* s, int64_t p, int64_t carrier, int64_t slots, int64_t falling, double origin_s,
                            double frame_s, int64_t seed) {
    s->ports[p].face({Carrier(carrier), int(slots), bool(falling), origin_s, frame_s}, seed);
}
EXPORT void connect_port(Station* s, int64_t p, int64_t peer, int64_t peer_port, double jitter_s,
                         double bit_error_rate, int64_t seed) {
    SerialPort& port = s->ports[p];
    Random seeds(seed);
    port.peer = peer;
    port.peer_port = peer_port;
    port.outward.jitter_s = jitter_s;
    port.outward.random = Random(seeds.bits());
    port.receiver.set_errors(bit_error_rate, seeds.bits());
}
EXPORT void set_routes(Station* s, int64_t p, int64_t looped, const Route* routes, int64_t count) {
    (looped ? s->ports[p].looped : s->ports[p].outward).routes.assign(routes, routes + count);
}
EXPORT void set_link_states(Station* s, int64_t p, const double* pairs, int64_t count) {
    schedule(s->ports[p].receiver.state, pairs, count);
}
EXPORT void set_lead(Station* s, int64_t p, double lead_s) { s->ports[p].lead_s = lead_s; }
EXPORT void inject(Station* s, int64_t p, double t_s, const uint8_t* bytes, int64_t count) {
    s->ports[p].receiver.inject(t_s, bytes, count);
}
EXPORT void deliver(Station* s, int64_t socket, double t_s, const uint8_t* bytes, int64_t count) {
    s->sockets[socket].deliver(t_s, bytes, count);
}

EXPORT int64_t take_samples(Station* s, Sample* to) { return take(s->samples, to); }
EXPORT int64_t take_watched(Station* s, uint32_t* to) { return take(s->watched_words, to); }
EXPORT int64_t take_flag_changes(Station* s, Stamped* to) { return take(s->flag_changes, to); }
EXPORT int64_t take_serial(Station* s, int64_t p, Stamped* to) { return take(s->ports[p].tap.bytes, to); }
EXPORT int64_t take_udp(Station* s, int64_t socket, Stamped* to) { return take(s->sockets[socket].bytes, to); }
