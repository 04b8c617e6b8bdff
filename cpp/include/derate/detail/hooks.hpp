// Intercepts the TLM calls to a target that is already bound. It is not part of the stable
// interface.
//
// hook_target() redirects each of the target's transport functions to an `on_` function here (see
// vtable.hpp). That function hands the transaction to the target's Tap, which calls the original.
// hook_initiator() does the same for the backward path, on which non-blocking responses arrive.
//
// The interfaces below depend only on the types of the payload and the phase. So the hooks work for
// any bus width, and for any protocol that carries the generic payload.

#ifndef DERATE_DETAIL_HOOKS_HPP
#define DERATE_DETAIL_HOOKS_HPP

#include <derate/detail/base_class.hpp>
#include <derate/detail/phases.hpp>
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

// The mangled names of the non-blocking interfaces, up to their type of phase.
constexpr const char *kForwardName =
    "N3tlm31tlm_fw_nonblocking_transport_ifINS_19tlm_generic_payloadE";
constexpr const char *kBackwardName =
    "N3tlm31tlm_bw_nonblocking_transport_ifINS_19tlm_generic_payloadE";

// For a target that is not tracked, the hook usually reports one transaction and removes itself.
inline void on_blocking(Blocking *self, Payload &payload, sc_core::sc_time &delay) {
    Vtable &table = Vtable::of(self);
    Tap &tap = table.tap(kBlocking);
    if (!tap.stays()) {
        table.restore(kBlocking);
    }
    tap.blocking(payload, delay,
                 [&] { table.original(kBlocking, on_blocking)(self, payload, delay); });
}

template <typename Phase>
tlm::tlm_sync_enum on_forward(void *self, Payload &payload, Phase &phase, sc_core::sc_time &delay) {
    Vtable &table = Vtable::of(self);
    Tap &tap = table.tap(kForward);
    if (!tap.stays()) {
        table.restore(kForward);
    }
    return tap.forward(payload, phase, delay, [&] {
        return table.original(kForward, on_forward<Phase>)(self, payload, phase, delay);
    });
}

template <typename Phase>
tlm::tlm_sync_enum on_backward(void *self, Payload &payload, Phase &phase,
                               sc_core::sc_time &delay) {
    Tap::backward(payload, stage_of(phase), delay);
    return Vtable::of(self).original(kBackward, on_backward<Phase>)(self, payload, phase, delay);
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
        Vtable::redirect(part, method, replacement, hook, tap);
    }
}

// An interface with a protocol's own type of phase has the same layout as TLM's.
inline void hook_target(sc_core::sc_interface &target, Tap &tap) {
    redirect(target, &Blocking::b_transport, on_blocking, kBlocking, &tap);
    redirect(target, &Forward::nb_transport_fw, on_forward<tlm::tlm_phase>, kForward, &tap);
    redirect(target, &Debug::transport_dbg, on_debug, kDebug, &tap);
    redirect(target, &Direct::get_direct_mem_ptr, on_direct, kDirect, &tap);
    if (void *part = find_base(target, kForwardName)) {
        Vtable::redirect(part, &Forward::nb_transport_fw, on_forward<OwnPhase>, kForward, &tap);
    }
}

inline bool is_initiator(sc_core::sc_interface *interface) {
    return interface != nullptr && find_base(*interface, kBackwardName) != nullptr;
}

inline void hook_initiator(sc_core::sc_interface &initiator) {
    redirect(initiator, &Backward::nb_transport_bw, on_backward<tlm::tlm_phase>, kBackward,
             nullptr);
    if (void *part = find_base(initiator, kBackwardName)) {
        Vtable::redirect(part, &Backward::nb_transport_bw, on_backward<OwnPhase>, kBackward,
                         nullptr);
    }
}

// The functions that a hooked target had before.
inline TargetCalls calls_of(sc_core::sc_interface &target) {
    auto *debug = dynamic_cast<Debug *>(&target);
    auto *blocking = dynamic_cast<Blocking *>(&target);
    return {[debug](Payload &payload) {
                return debug == nullptr
                           ? 0
                           : Vtable::of(debug).original(kDebug, on_debug)(debug, payload);
            },
            [blocking](Payload &payload, sc_core::sc_time &delay) {
                Vtable::of(blocking).original(kBlocking, on_blocking)(blocking, payload, delay);
            }};
}

} // namespace detail
} // namespace derate

#endif
