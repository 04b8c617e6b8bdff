// Finds a design's target sockets and attaches a Tap to each. It is not part of the stable
// interface.
//
// At the end of elaboration, the scanner walks SystemC's object hierarchy. It groups sockets that
// are bound to the same interface into one target, and registers each target as a source of the
// channel. If the platform file asks for any of them, it hooks all targets and initiators (see
// hooks.hpp), so that derate also learns which untracked sockets have traffic.

#ifndef DERATE_DETAIL_SCANNER_HPP
#define DERATE_DETAIL_SCANNER_HPP

#include <derate.h>
#include <derate/detail/channel.h>
#include <derate/detail/hooks.hpp>
#include <derate/detail/tap.hpp>

#include <systemc>
#include <tlm>
#include <tlm_utils/multi_socket_bases.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <map>
#include <set>
#include <string>
#include <typeinfo>
#include <vector>

namespace derate {
namespace detail {

// Waits until nothing is left to do at time 0, so that loaders have run. It adds no simulated time.
class StartWatcher : public sc_core::sc_module {
public:
    // This is what SC_HAS_PROCESS stands for. SystemC 2 needs it, and 3 warns of the macro.
    using SC_CURRENT_USER_MODULE = StartWatcher;

    explicit StartWatcher(const sc_core::sc_module_name &name) : sc_module(name) {
        SC_METHOD(watch);
    }

private:
    // A process of the program's own may be waiting in the same way.
    static constexpr unsigned kMaxDeltaCycles = 1000;

    void watch() {
        if (sc_core::sc_pending_activity_at_current_time() && ++cycles_ < kMaxDeltaCycles) {
            next_trigger(sc_core::SC_ZERO_TIME);
        } else {
            Tap::after_start();
        }
    }

    unsigned cycles_ = 0;
};

// This is a primitive channel because SystemC calls a channel's end_of_elaboration() after all
// sockets are bound, but before that of any module. So no module can get a DMI pointer before the
// hooks are in place.
class SocketScanner : public sc_core::sc_prim_channel {
public:
    // Returns the program's one scanner. It is null if derate is not attached, or if another copy
    // of this code in the program already scans.
    static SocketScanner *install() {
        static SocketScanner *const only =
            derate_channel_claim_sockets() != 0 ? new SocketScanner : nullptr;
        return only;
    }

    // Tracks a socket, or every target socket of a module, as this memory.
    void assign(const std::string &socket, const std::string &memory) {
        assigned_[socket] = memory;
    }

    // Registers a Probe module. It reports its own traffic, so neither its `socket` nor the target
    // behind `onward` needs a hook.
    void add_probe(const sc_core::sc_object &socket, sc_core::sc_port_base &onward,
                   const std::string &memory) {
        probe_sockets_.insert(&socket);
        probed_[&onward] = memory;
    }

private:
    using Probed = std::map<sc_core::sc_port_base *, std::string>;

    // Sockets that are bound to each other hierarchically are one target.
    struct Target {
        std::string names;
        std::vector<sc_core::sc_interface *> interfaces;
        std::uint32_t flags;
    };

    SocketScanner() : sc_prim_channel("derate") {}

    void end_of_simulation() override { Sweeper::instance().at_pause(); }

    void end_of_elaboration() override {
        for (sc_core::sc_object *object : sc_core::sc_get_top_level_objects()) {
            visit(*object);
        }
        for (const auto &assignment : assigned_) {
            if (matched_.count(assignment.first) == 0) {
                const std::string text =
                    "derate::track names `" + assignment.first + "`, which is no target socket";
                send_note(DERATE_RECORD_PROBLEM, 0, text.c_str());
            }
        }
        tap_targets();
        report_quantum();
        send_note(DERATE_RECORD_ELABORATED);
        // Many platforms leave through exit(), with no sc_stop().
        std::atexit([] {
            if (sc_core::sc_curr_simcontext != nullptr) {
                if (sc_core::sc_get_status() == sc_core::SC_RUNNING) {
                    Sweeper::instance().at_pause();
                }
                derate_finish(time_after(sc_core::SC_ZERO_TIME));
            }
        });
    }

    void visit(sc_core::sc_object &root) {
        std::vector<sc_core::sc_object *> waiting{&root};
        while (!waiting.empty()) {
            sc_core::sc_object &object = *waiting.back();
            waiting.pop_back();
            const std::vector<sc_core::sc_object *> &children = object.get_child_objects();
            waiting.insert(waiting.end(), children.rbegin(), children.rend());
            examine(object);
        }
    }

    void examine(sc_core::sc_object &object) {
        using Types = tlm::tlm_base_protocol_types;
        if (auto *multi = dynamic_cast<tlm_utils::multi_init_base_if<Types> *>(&object)) {
            initiators_.insert(initiators_.end(), multi->get_binders().begin(),
                               multi->get_binders().end());
        }
        auto *exported = dynamic_cast<sc_core::sc_export_base *>(&object);
        sc_core::sc_interface *interface =
            exported == nullptr ? nullptr : exported->get_interface();
        if (is_initiator(interface)) {
            initiators_.push_back(interface);
        }
        if (!is_forward_path(object, interface) || probe_sockets_.count(&object) != 0) {
            return;
        }
        Target target{names_of(object), {interface}, flags_of(object)};
        if (auto *multi = dynamic_cast<tlm_utils::multi_target_base_if<Types> *>(&object)) {
            target.interfaces.insert(target.interfaces.end(), multi->get_binders().begin(),
                                     multi->get_binders().end());
        } else if (std::strstr(typeid(object).name(), "multi_passthrough_target") != nullptr) {
            target.flags |= DERATE_SOURCE_PARTIAL;
        }
        add(target);
    }

    // Whether a port or export carries TLM's forward path. The bound interface is not enough to
    // tell, since one module may implement the forward path and other interfaces too.
    static bool is_forward_path(const sc_core::sc_object &end, sc_core::sc_interface *interface) {
        const char *type = typeid(end).name();
        return dynamic_cast<Blocking *>(interface) != nullptr &&
               (dynamic_cast<const tlm::tlm_base_socket_if *>(&end) != nullptr ||
                std::strstr(type, "tlm_fw_transport_if") != nullptr ||
                std::strstr(type, "tlm_blocking_transport_if") != nullptr);
    }

    std::string names_of(const sc_core::sc_object &socket) {
        std::string names = socket.name();
        const sc_core::sc_object *module = socket.get_parent_object();
        for (const std::string &name :
             {names, std::string(module == nullptr ? "" : module->name())}) {
            const auto found = assigned_.find(name);
            if (found != assigned_.end()) {
                matched_.insert(name);
                names += "\n=" + found->second;
            }
        }
        return names;
    }

    static std::uint32_t flags_of(const sc_core::sc_object &socket) {
        const sc_core::sc_object *module = socket.get_parent_object();
        const auto initiates = [](sc_core::sc_object *child) {
            auto *port = dynamic_cast<sc_core::sc_port_base *>(child);
            return port != nullptr && is_forward_path(*port, port->get_interface());
        };
        const bool passes_on =
            module != nullptr && std::any_of(module->get_child_objects().begin(),
                                             module->get_child_objects().end(), initiates);
        return DERATE_SOURCE_SOCKET | (passes_on ? DERATE_SOURCE_INTERCONNECT : 0);
    }

    // Adds a target, or merges it into one with the same interface. The innermost module is visited
    // last, and decides whether the target is an interconnect.
    void add(const Target &target) {
        const auto known = target_indices_.emplace(target.interfaces[0], targets_.size());
        if (known.second) {
            return targets_.push_back(target);
        }
        Target &same = targets_[known.first->second];
        same.names += "\n" + target.names;
        same.interfaces.insert(same.interfaces.end(), target.interfaces.begin(),
                               target.interfaces.end());
        same.flags = (same.flags & DERATE_SOURCE_PARTIAL) | target.flags;
    }

    // If a Probe module is bound to one of the target's interfaces, removes that interface and
    // returns the probe's memory.
    const std::string *remove_probed(Target &target) const {
        std::vector<sc_core::sc_interface *> &interfaces = target.interfaces;
        for (const Probed::value_type &probe : probed_) {
            const auto rest =
                std::remove(interfaces.begin(), interfaces.end(), probe.first->get_interface());
            if (rest != interfaces.end()) {
                interfaces.erase(rest, interfaces.end());
                return &probe.second;
            }
        }
        return nullptr;
    }

    // Where probe modules do all the tracking, no virtual table is touched.
    void tap_targets() {
        const auto wanted = [](const Target &target) {
            return derate_channel_wishes(target.names.c_str()) != 0;
        };
        const bool hooked = std::any_of(targets_.begin(), targets_.end(), wanted);
        for (Target &target : targets_) {
            const std::string *memory = remove_probed(target);
            if (memory != nullptr && !wanted(target)) {
                // Any interface that remains bypasses the probe.
                target.names += "\n=" + *memory;
                target.flags |= hooked || target.interfaces.empty() ? 0 : DERATE_SOURCE_PARTIAL;
            }
            taps_.emplace_back(target.names, target.flags | (hooked ? 0 : DERATE_SOURCE_UNWATCHED));
            for (sc_core::sc_interface *interface : target.interfaces) {
                if (hooked) {
                    hook_target(*interface, taps_.back());
                }
            }
            // The first interface of a multi-socket may be bound to no initiator.
            if (hooked && !target.interfaces.empty()) {
                taps_.back().connect(calls_of(*target.interfaces.back()));
            }
        }
        for (sc_core::sc_interface *initiator : initiators_) {
            if (hooked) {
                hook_initiator(*initiator);
            }
        }
    }

    std::map<std::string, std::string> assigned_;
    std::set<std::string> matched_;
    std::set<const sc_core::sc_object *> probe_sockets_;
    Probed probed_;
    std::vector<Target> targets_;
    std::map<const sc_core::sc_interface *, std::size_t> target_indices_;
    std::vector<sc_core::sc_interface *> initiators_;
    std::deque<Tap> taps_;
    StartWatcher watcher_{"derate_start"};
};

} // namespace detail
} // namespace derate

#endif
