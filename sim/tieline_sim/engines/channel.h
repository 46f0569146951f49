// The channel between one terminal's transmit pin and another's receive pin.
#pragma once

#include "network.h"

// A route carries the frames sent from `from_s` on, as far as they arrive before `cut_s`.
struct Route {
    double from_s, cut_s;
    double delay_s, drift;  // the delay at `from_s`, and its growth in seconds a second
};

// One direction of a link, at its sending end.
class Channel {
public:
    std::vector<Route> routes;  // in order of `from_s`
    double jitter_s = 0;
    Random random;
    std::vector<Edge> arrivals;  // not yet handed to the receiver

    void start_frame(double t_s) {
        jitter = jitter_s * (2 * random.uniform() - 1);
        follow(t_s);
        if (t_s + delay_s < cut_s) delay_s = std::max(delay_s, free_s - t_s);
    }

    // Takes up the route of this moment, and returns whether it is another than before.
    bool follow(double t_s) {
        const auto started = [&](const Route& route) { return route.from_s <= t_s; };
        const Route& route = std::partition_point(routes.begin() + 1, routes.end(), started)[-1];
        delay_s = std::max(0.0, route.delay_s + route.drift * (t_s - route.from_s) + jitter);
        cut_s = route.cut_s;
        return std::exchange(route_from_s, route.from_s) != route.from_s;
    }

    void carry(Edge edge, double bit_s) {
        edge.t_s += delay_s;
        if (edge.t_s >= cut_s) {
            if (!left_low) return;
            edge = {edge.t_s, 1};
        }
        if (edge.starts_byte) free_s = edge.t_s + 10 * bit_s;
        left_low = !edge.level;
        arrivals.push_back(edge);
    }

private:
    double delay_s = 0, cut_s = NEVER, jitter = 0, route_from_s = 0;
    double free_s = -NEVER;  // a frame waits for the end of the one before it
    bool left_low = false;
};

// The states of a link, as its receiving end finds it. A dead one idles, which from a multiplexer
// is all ones. A lost one has not even a clock, or light.
enum LinkState { CONNECTED, DEAD, LOOPED, LOST };

// A terminal's two serial pins, and where they lead. Each engine has its own tap and receiver.
template <class Tap, class Receiver>
struct SerialPins {
    Tap tap;
    Receiver receiver;
    Channel outward, looped;
    NetworkClock network;
    int peer = -1, peer_port = 0;  // no peer: the host's port
    double lead_s = 0;             // no more than the delay from the peer

    void carry(const Edge& edge, bool starts_frame) {
        if (peer < 0) return;
        for (Channel* channel : {&outward, &looped}) {
            if (channel->routes.empty()) continue;
            if (starts_frame) channel->start_frame(edge.t_s);
            // A multiplexer knows no frames, so its route may change within one.
            const bool slipped = !starts_frame && network && channel->follow(edge.t_s);
            channel->carry(slipped ? Tap::slipped(edge) : edge, tap.bit_s);
        }
        for (const Edge& arrival : looped.arrivals) receiver.echo.push(arrival);
        looped.arrivals.clear();
    }
};
