// derate for a SystemC platform that you can rebuild. It needs C++11, and SystemC 2.3.2 or later.
//
// There are two ways to track a memory. Call derate::track() before sc_start(), which intercepts
// the target sockets once they are bound. Or bind a derate::Probe module in front of the memory.
// Either way, each TLM transaction is reported as an access through derate.h, so link with
// libderate.
//
// Run the platform as `derate attach PLATFORM [WORKLOAD] -- ./platform`. If it is run by itself, it
// behaves as if none of this were there. A `memory` argument names a memory in the platform file.

#ifndef DERATE_SYSTEMC_HPP
#define DERATE_SYSTEMC_HPP

#include <derate.h>
#include <derate/detail/channel.h>
#include <derate/detail/scanner.hpp>
#include <derate/detail/tap.hpp>

#include <systemc>
#include <tlm>

#include <cstdint>
#include <string>

namespace derate {

// Tracks the sockets that the platform file names. Call it before sc_start().
inline void track() { detail::SocketScanner::install(); }

// Like track(), and also tracks `socket` as `memory`. If `socket` names a module, all its target
// sockets are tracked.
inline void track(const std::string &socket, const std::string &memory) {
    if (detail::SocketScanner *scanner = detail::SocketScanner::install()) {
        scanner->assign(socket, memory);
    }
}

// The calling process's accesses from here on belong to a new job of this task. With an empty
// name, they belong to the process itself again.
inline void task(const std::string &name) {
    if (derate_attached() != 0) {
        derate_channel_note({0, 0, 0, 0, detail::current_process(), DERATE_RECORD_TASK},
                            name.c_str());
    }
}

// The product is in this mode of the workload from `delay` on; with an empty name, in none.
inline void mode(const std::string &name, const sc_core::sc_time &delay = sc_core::SC_ZERO_TIME) {
    if (derate_attached() != 0) {
        derate_mode(name.c_str(), detail::time_after(delay));
    }
}

// Reports the accesses that a model makes through a DMI pointer, which no socket sees. The memory
// needs `allow_dmi = true` in the platform file.
class DirectAccesses {
public:
    explicit DirectAccesses(const std::string &memory)
        : source_(derate_channel_source(("=" + memory).c_str(), DERATE_SOURCE_DIRECT)),
          attached_(derate_attached() != 0) {}

    // `address` is as the memory's socket would see it. `data` is as in derate_access().
    void report(derate_kind kind, std::uint64_t address, std::uint32_t size,
                const sc_core::sc_time &delay = sc_core::SC_ZERO_TIME,
                const void *data = nullptr) const {
        if (attached_) {
            const derate_record record{
                detail::time_after(delay),       address, size, source_, detail::current_process(),
                static_cast<std::uint32_t>(kind)};
            detail::announce_in_flight();
            derate_channel_access(&record, data);
        }
    }

private:
    std::uint32_t source_;
    bool attached_;
};

constexpr unsigned kUsualBusWidth = 32;

// A module to bind between an interconnect and a memory. It reports each transaction, and passes it
// on with no delay.
template <unsigned BusWidth = kUsualBusWidth, typename Types = tlm::tlm_base_protocol_types>
class Probe : public sc_core::sc_module,
              private tlm::tlm_fw_transport_if<Types>,
              private tlm::tlm_bw_transport_if<Types> {
public:
    Probe(const sc_core::sc_module_name &name, const std::string &memory)
        : sc_module(name), tap_(std::string(in_.name()) + "\n=" + memory, DERATE_SOURCE_SOCKET),
          attached_(derate_attached() != 0) {
        in_.bind(static_cast<tlm::tlm_fw_transport_if<Types> &>(*this));
        out_.bind(static_cast<tlm::tlm_bw_transport_if<Types> &>(*this));
        tap_.connect({[this](Payload &payload) { return out_->transport_dbg(payload); },
                      [this](Payload &payload, sc_core::sc_time &delay) {
                          out_->b_transport(payload, delay);
                      }});
        if (detail::SocketScanner *scanner = detail::SocketScanner::install()) {
            scanner->add_probe(in_, out_, memory);
        }
    }

    // For the interconnect to bind to.
    tlm::tlm_target_socket<BusWidth, Types> &in() { return in_; }

    // To bind to the memory.
    tlm::tlm_initiator_socket<BusWidth, Types> &out() { return out_; }

private:
    using Payload = typename Types::tlm_payload_type;
    using Phase = typename Types::tlm_phase_type;

    void b_transport(Payload &payload, sc_core::sc_time &delay) override {
        const auto call = [&] { out_->b_transport(payload, delay); };
        attached_ ? tap_.blocking(payload, delay, call) : call();
    }

    tlm::tlm_sync_enum nb_transport_fw(Payload &payload, Phase &phase,
                                       sc_core::sc_time &delay) override {
        const auto call = [&] { return out_->nb_transport_fw(payload, phase, delay); };
        return attached_ ? tap_.forward(payload, phase, delay, call) : call();
    }

    tlm::tlm_sync_enum nb_transport_bw(Payload &payload, Phase &phase,
                                       sc_core::sc_time &delay) override {
        detail::Tap::backward(payload, detail::stage_of(phase), delay);
        return in_->nb_transport_bw(payload, phase, delay);
    }

    unsigned transport_dbg(Payload &payload) override {
        const auto call = [&] { return out_->transport_dbg(payload); };
        return attached_ ? tap_.debug(payload, call) : call();
    }

    bool get_direct_mem_ptr(Payload &payload, tlm::tlm_dmi &dmi) override {
        const auto call = [&] { return out_->get_direct_mem_ptr(payload, dmi); };
        return attached_ ? tap_.direct(dmi, call) : call();
    }

    void invalidate_direct_mem_ptr(sc_dt::uint64 start, sc_dt::uint64 end) override {
        in_->invalidate_direct_mem_ptr(start, end);
    }

    tlm::tlm_target_socket<BusWidth, Types> in_{"in"};
    tlm::tlm_initiator_socket<BusWidth, Types> out_{"out"};
    detail::Tap tap_;
    bool attached_;
};

} // namespace derate

#endif
