// Turns the TLM transactions of one target into access records. It is not part of the stable
// interface.
//
// A Tap wraps each transport call. It notes the request before the call, and sends the access to
// the channel once the target has responded without an error. It also refuses DMI to a tracked
// memory, since accesses through a pointer would go unseen. The hooks and the Probe module both use
// it.

#ifndef DERATE_DETAIL_TAP_HPP
#define DERATE_DETAIL_TAP_HPP

#include <derate.h>
#include <derate/detail/channel.h>

#include <systemc>
#include <tlm>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <string>
#include <unordered_set>
#include <vector>

namespace derate {
namespace detail {

using Payload = tlm::tlm_generic_payload;

// Converts SystemC's ticks to picoseconds. Up to `max_ticks`, multiplying by `factor` is enough. A
// resolution finer than 1 ps uses `divisor` instead.
struct TimeScale {
    std::uint64_t max_ticks;
    std::uint64_t factor;
    std::uint64_t divisor;
};

// Handles the first conversion, overflow and fine resolutions. Reading SystemC's time resolution
// freezes it, and the platform may still want to set it, so it is not read until a time is
// non-zero.
__attribute__((noinline)) inline std::uint64_t picoseconds_slow(TimeScale &scale,
                                                                std::uint64_t ticks) {
    constexpr std::uint64_t kLargest = std::numeric_limits<std::uint64_t>::max();
    if (scale.factor == 0 && scale.divisor == 0) {
        constexpr double kPicosecondsPerSecond = 1e12;
        const double tick = sc_core::sc_get_time_resolution().to_seconds() * kPicosecondsPerSecond;
        scale.factor = static_cast<std::uint64_t>(std::llround(tick));
        scale.divisor = static_cast<std::uint64_t>(std::llround(1 / tick));
        scale.max_ticks = scale.factor == 0 ? 0 : kLargest / scale.factor;
    }
    if (scale.factor == 0) {
        return ticks / scale.divisor;
    }
    return ticks <= scale.max_ticks ? ticks * scale.factor : kLargest;
}

inline std::uint64_t picoseconds(std::uint64_t ticks) {
    static TimeScale scale{0, 0, 0};
    return ticks <= scale.max_ticks ? ticks * scale.factor : picoseconds_slow(scale, ticks);
}

inline std::uint64_t time_after(const sc_core::sc_time &delay) {
    return picoseconds(sc_core::sc_get_curr_simcontext()->time_stamp().value() + delay.value());
}

inline void send_note(derate_record_type type, std::uint32_t source = 0,
                      const char *text = nullptr) {
    derate_channel_note({0, 0, 0, source, 0, static_cast<std::uint32_t>(type)}, text);
}

inline void report_quantum() {
    static std::uint64_t known = 0;
    const std::uint64_t ticks = tlm::tlm_global_quantum::instance().get().value();
    if (ticks != known) {
        known = ticks;
        derate_quantum(picoseconds(ticks));
    }
}

// Sends a process's name to derate, once. A process that is spawned while the simulation runs takes
// its spawner's name, since there may be a new one for every transaction.
__attribute__((noinline)) inline void announce_process(sc_core::sc_process_b &process,
                                                       std::uint32_t number) {
    static std::unordered_set<std::uint32_t> known;
    report_quantum();
    if (!known.insert(number).second) {
        return;
    }
    sc_core::sc_object *named = &process;
    while (sc_core::sc_process_handle(named).dynamic() && named->get_parent_object() != nullptr) {
        named = named->get_parent_object();
    }
    derate_channel_note({0, 0, 0, 0, number, DERATE_RECORD_PROCESS}, named->name());
}

// The running process's number, or 0 outside every process.
inline std::uint32_t current_process() {
    static std::uint32_t last = 0;
    sc_core::sc_process_b *process = sc_core::sc_get_current_process_b();
    const auto number = process == nullptr ? 0 : static_cast<std::uint32_t>(process->proc_id) + 1;
    if (number != last && process != nullptr) {
        last = number;
        announce_process(*process, number);
    }
    return number;
}

// Observes one target. Each transport method takes a `call` that performs the real transport.
class Tap {
public:
    Tap(const std::string &names, std::uint32_t flags)
        : source_(derate_channel_source(names.c_str(), flags)),
          options_(derate_channel_wishes(names.c_str())),
          interconnect_((flags & DERATE_SOURCE_INTERCONNECT) != 0) {}

    bool tracked() const { return (options_ & DERATE_WISH_TRACK) != 0; }

    // Reports, once, that a target which is not tracked has traffic.
    void report_traffic() {
        if (!busy_) {
            busy_ = true;
            send_note(static_cast<derate_record_type>(DERATE_READ), source_);
        }
    }

    template <typename Call> void blocking(Payload &payload, sc_core::sc_time &delay, Call call) {
        const Request request = request_of(payload, delay);
        call();
        complete(request, payload);
    }

    // A transaction counts once, when its response begins. That may be on the backward path.
    template <typename Call>
    tlm::tlm_sync_enum forward(Payload &payload, tlm::tlm_phase &phase, sc_core::sc_time &delay,
                               Call call) {
        if (phase == tlm::BEGIN_REQ) {
            drop_unanswered(payload);
            pending().push_back({this, &payload, request_of(payload, delay)});
        }
        const bool ends = phase == tlm::END_RESP;
        if (ends) {
            respond(this, payload, delay);
        }
        const tlm::tlm_sync_enum status = call();
        if (!ends && (status == tlm::TLM_COMPLETED ||
                      (status == tlm::TLM_UPDATED && phase == tlm::BEGIN_RESP))) {
            respond(this, payload, delay);
        }
        return status;
    }

    // A payload may be pending at several targets along its route. The response comes first from
    // the one that received it last.
    static void backward(Payload &payload, const tlm::tlm_phase &phase,
                         const sc_core::sc_time &delay) {
        if (phase == tlm::BEGIN_RESP) {
            respond(nullptr, payload, delay);
        }
    }

    template <typename Call> unsigned debug(Payload &payload, Call call) {
        Request request = request_of(payload, sc_core::SC_ZERO_TIME);
        const unsigned moved = call();
        if (payload.is_write() && moved > 0 && tracked()) {
            request.type = DERATE_LOAD;
            request.size = std::min(moved, request.size);
            derate_channel_access(&request, payload.get_data_ptr());
        }
        return moved;
    }

    // Handles a request for DMI. A pointer that an interconnect makes up itself might lead into a
    // tracked memory. So an interconnect's grant is allowed only if another target granted it
    // during this call.
    template <typename Call> bool direct(tlm::tlm_dmi &dmi, Call call) {
        static std::uint64_t grants = 0;
        const std::uint64_t before = grants;
        if (!refuses_dmi()) {
            if (!call()) {
                return false;
            }
            if (tracked() || !interconnect_ || grants != before) {
                ++grants;
                send_note(DERATE_RECORD_DMI_GRANTED, source_);
                return true;
            }
        }
        report_dmi_refusal();
        dmi.init();
        return false;
    }

private:
    using Request = derate_record;

    struct Pending {
        Tap *tap;
        const Payload *payload;
        Request request;
    };

    static std::vector<Pending> &pending() {
        static std::vector<Pending> all;
        return all;
    }

    bool refuses_dmi() const { return tracked() && (options_ & DERATE_WISH_DMI) == 0; }

    void report_dmi_refusal() {
        if (!refused_) {
            refused_ = true;
            send_note(DERATE_RECORD_DMI_REFUSED, source_);
        }
    }

    // Must be called before the transport call, since a target may change the payload's address.
    Request request_of(const Payload &payload, const sc_core::sc_time &delay) const {
        const std::uint32_t type = payload.is_write() ? DERATE_WRITE : DERATE_READ;
        return {time_after(delay), payload.get_address(), payload.get_data_length(),
                source_,           current_process(),     type};
    }

    static void respond(const Tap *tap, Payload &payload, const sc_core::sc_time &delay) {
        std::vector<Pending> &all = pending();
        const auto found = std::find_if(all.rbegin(), all.rend(), [&](const Pending &one) {
            return one.payload == &payload && (tap == nullptr || one.tap == tap);
        });
        if (found != all.rend()) {
            Pending done = *found;
            all.erase(std::next(found).base());
            done.request.time_ps = time_after(delay);
            done.tap->complete(done.request, payload);
        }
    }

    // If a payload starts a new request while its last is still pending, that response took a path
    // that we cannot see.
    void drop_unanswered(const Payload &payload) {
        std::vector<Pending> &all = pending();
        const auto rest = std::remove_if(all.begin(), all.end(), [&](const Pending &one) {
            return one.payload == &payload && one.tap == this;
        });
        if (rest != all.end()) {
            all.erase(rest, all.end());
            send_note(DERATE_RECORD_UNANSWERED, source_);
        }
    }

    void complete(const Request &request, Payload &payload) {
        const bool plain = options_ == DERATE_WISH_TRACK && payload.is_response_ok() &&
                           payload.get_byte_enable_ptr() == nullptr &&
                           request.size - 1 < payload.get_streaming_width() &&
                           payload.get_command() != tlm::TLM_IGNORE_COMMAND &&
                           (!payload.is_dmi_allowed() || refused_);
        if (!plain) {
            return complete_slow(request, payload);
        }
        payload.set_dmi_allowed(false);
        derate_channel_access(&request, payload.get_data_ptr());
    }

    // Handles every case that complete() does not. Some targets never set a response status, so
    // only an explicit error means that no access happened.
    __attribute__((noinline)) void complete_slow(const Request &request, Payload &payload) {
        if (!tracked()) {
            return report_traffic();
        }
        if (refuses_dmi() && payload.is_dmi_allowed()) {
            report_dmi_refusal();
            payload.set_dmi_allowed(false);
        }
        const unsigned width = payload.get_streaming_width();
        const bool masked =
            payload.get_byte_enable_ptr() != nullptr && payload.get_byte_enable_length() > 0;
        if (payload.get_response_status() < tlm::TLM_INCOMPLETE_RESPONSE) {
            send_note(DERATE_RECORD_FAILED, source_);
        } else if (payload.get_command() == tlm::TLM_IGNORE_COMMAND || request.size == 0) {
            return;
        } else if (masked || (width > 0 && width < request.size)) {
            send_enabled_bytes(request, payload, masked);
        } else {
            derate_channel_access(&request, payload.get_data_ptr());
        }
    }

    // Sends one access for each contiguous group of enabled bytes in each beat.
    static void send_enabled_bytes(const Request &request, const Payload &payload, bool masked) {
        const unsigned given = payload.get_streaming_width();
        const unsigned width = given == 0 ? request.size : given;
        const auto enabled = [&](unsigned index) {
            return !masked ||
                   payload.get_byte_enable_ptr()[index % payload.get_byte_enable_length()] !=
                       TLM_BYTE_DISABLED;
        };
        for (unsigned start = 0, end = 0; start < request.size; start = end) {
            end = start + 1;
            if (!enabled(start)) {
                continue;
            }
            while (end < request.size && end % width != 0 && enabled(end)) {
                ++end;
            }
            Request run = request;
            run.address += start % width;
            run.size = end - start;
            derate_channel_access(&run, payload.get_data_ptr() + start);
        }
    }

    std::uint32_t source_;
    std::uint32_t options_;
    bool interconnect_;
    bool busy_ = false;
    bool refused_ = false;
};

} // namespace detail
} // namespace derate

#endif
