// The time and the process that a record gets from SystemC. It is not part of the stable interface.

#ifndef DERATE_DETAIL_RECORDS_HPP
#define DERATE_DETAIL_RECORDS_HPP

#include <derate.h>
#include <derate/detail/channel.h>

#include <systemc>
#include <tlm>

#include <cmath>
#include <cstdint>
#include <limits>
#include <unordered_set>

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

// Whether the probe is making transactions of its own, which are no part of what the program does.
inline bool &is_probing() {
    static bool is_busy = false;
    return is_busy;
}

inline void report_quantum() {
    static std::uint64_t known = 0;
    const std::uint64_t ticks = tlm::tlm_global_quantum::instance().get().value();
    if (ticks != known) {
        known = ticks;
        derate_quantum(picoseconds(ticks));
    }
}

inline std::unordered_set<std::uint32_t> &announced_processes() {
    static std::unordered_set<std::uint32_t> known;
    return known;
}

inline std::uint32_t number_of(const sc_core::sc_process_b *process) {
    return process == nullptr ? 0 : static_cast<std::uint32_t>(process->proc_id) + 1;
}

// Sends a process's name to derate, once. A process that is spawned while the simulation runs takes
// its spawner's name, since there may be a new one for every transaction.
__attribute__((noinline)) inline void announce_process(sc_core::sc_process_b &process,
                                                       std::uint32_t number) {
    report_quantum();
    if (!announced_processes().insert(number).second) {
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
    const std::uint32_t number = number_of(process);
    if (number != last && process != nullptr) {
        last = number;
        announce_process(*process, number);
    }
    return number;
}

} // namespace detail
} // namespace derate

#endif
