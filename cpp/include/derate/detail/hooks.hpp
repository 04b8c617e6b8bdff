// Intercepts the TLM calls to a target that is already bound. It is not part of the stable
// interface.
//
// hook_target() redirects each of the target's transport functions to an `on_` function here (see
// vtable.hpp). That function hands the transaction to the target's Tap, which calls the original.
// hook_initiator() does the same for the backward path, on which non-blocking responses arrive.
//
// The interfaces below depend only on the payload's type. So the hooks work for any bus width, and
// for any protocol that carries the generic payload.

#ifndef DERATE_DETAIL_HOOKS_HPP
#define DERATE_DETAIL_HOOKS_HPP

#include <derate/detail/tap.hpp>
#include <derate/detail/vtable.hpp>

#include <systemc>
#include <tlm>

namespace derate {
namespace detail {

using Blocking = tlm::tlm_blocking_transport_if<Payload>;
using Forward = tlm::tlm_fw_nonblocking_transport_if<Payload, tlm::tlm_phase>;
using Backward = tlm::tlm_bw_nonblocking_transport_if<Payload, tlm::tlm_phase>;
using Debug = tlm::tlm_transport_dbg_if<Payload>;
using Direct = tlm::tlm_fw_direct_mem_if<Payload>;

// For a target that is not tracked, the hook reports the first transaction and then removes itself.
inline void on_blocking(Blocking *self, Payload &payload, sc_core::sc_time &delay) {
    Vtable &table = Vtable::of(self);
    Tap &tap = table.tap(kBlocking);
    if (!tap.tracked()) {
        table.restore(kBlocking);
    }
    tap.blocking(payload, delay,
                 [&] { table.original(kBlocking, on_blocking)(self, payload, delay); });
}

inline tlm::tlm_sync_enum on_forward(Forward *self, Payload &payload, tlm::tlm_phase &phase,
                                     sc_core::sc_time &delay) {
    Vtable &table = Vtable::of(self);
    Tap &tap = table.tap(kForward);
    const auto call = [&] {
        return table.original(kForward, on_forward)(self, payload, phase, delay);
    };
    if (tap.tracked()) {
        return tap.forward(payload, phase, delay, call);
    }
    table.restore(kForward);
    tap.report_traffic();
    return call();
}

inline tlm::tlm_sync_enum on_backward(Backward *self, Payload &payload, tlm::tlm_phase &phase,
                                      sc_core::sc_time &delay) {
    Tap::backward(payload, phase, delay);
    return Vtable::of(self).original(kBackward, on_backward)(self, payload, phase, delay);
}

inline unsigned on_debug(Debug *self, Payload &payload) {
    const Vtable &table = Vtable::of(self);
    return table.tap(kDebug).debug(payload,
                                   [&] { return table.original(kDebug, on_debug)(self, payload); });
}

inline bool on_direct(Direct *self, Payload &payload, tlm::tlm_dmi &dmi) {
    const Vtable &table = Vtable::of(self);
    return table.tap(kDirect).direct(
        dmi, [&] { return table.original(kDirect, on_direct)(self, payload, dmi); });
}

template <typename Interface, typename Method, typename Function>
void redirect(sc_core::sc_interface &object, Method Interface::*method, Function *replacement,
              Hook hook, Tap *tap) {
    if (auto *part = dynamic_cast<Interface *>(&object)) {
        Vtable::redirect(*part, method, replacement, hook, tap);
    }
}

inline void hook_target(sc_core::sc_interface &target, Tap &tap) {
    redirect(target, &Blocking::b_transport, on_blocking, kBlocking, &tap);
    redirect(target, &Forward::nb_transport_fw, on_forward, kForward, &tap);
    redirect(target, &Debug::transport_dbg, on_debug, kDebug, &tap);
    redirect(target, &Direct::get_direct_mem_ptr, on_direct, kDirect, &tap);
}

inline void hook_initiator(sc_core::sc_interface &initiator) {
    redirect(initiator, &Backward::nb_transport_bw, on_backward, kBackward, nullptr);
}

} // namespace detail
} // namespace derate

#endif
