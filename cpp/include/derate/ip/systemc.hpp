// Runs an unchanged SystemC module in step with derate's kernel. Derive from SystemcDevice, hold
// the module as a member, and connect its sockets and ports in the constructor.
//
// On each call from derate, the adapter runs SystemC up to derate's time, delivers the call, and
// asks to be woken at SystemC's next event. It binds its own sockets to the module's, and
// translates between their TLM transactions and the Device interface.
//
// SystemC allows one simulation in a process, so build the model as a program:
//
//     int sc_main(int, char**) { return derate::ip::serve(); }

#ifndef DERATE_IP_SYSTEMC_HPP
#define DERATE_IP_SYSTEMC_HPP

#include <algorithm>
#include <deque>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#ifndef SC_INCLUDE_DYNAMIC_PROCESSES
#define SC_INCLUDE_DYNAMIC_PROCESSES
#endif
#include <systemc>
#include <tlm>
#include <tlm_utils/simple_initiator_socket.h>
#include <tlm_utils/simple_target_socket.h>

#include <derate/ip/program.hpp>

namespace derate::ip {
namespace detail {

using Payload = tlm::tlm_generic_payload;
using Transport = std::function<void(Payload &, sc_core::sc_time &)>;

// A module that holds one socket, since SystemC allows a socket only inside a module.
template <class Socket> class SocketModule : public sc_core::sc_module {
public:
    explicit SocketModule(const sc_core::sc_module_name &name, Transport transport = {})
        : sc_module(name), transport_(std::move(transport)) {}

    Socket &socket() { return socket_; }
    void b_transport(Payload &payload, sc_core::sc_time &delay) { transport_(payload, delay); }

private:
    Socket socket_{"socket"};
    Transport transport_;
};

template <unsigned Width>
struct Target : SocketModule<tlm_utils::simple_target_socket<Target<Width>, Width>> {
    using SocketModule<tlm_utils::simple_target_socket<Target, Width>>::SocketModule;
};

template <unsigned Width>
struct Initiator : SocketModule<tlm_utils::simple_initiator_socket<Initiator<Width>, Width>> {
    using SocketModule<tlm_utils::simple_initiator_socket<Initiator, Width>>::SocketModule;
};

// A memory manager that frees nothing. A target may acquire our payload, which outlives every
// transaction.
class NullMemoryManager : public tlm::tlm_mm_interface {
    void free(Payload *payload) override { payload->reset(); }
};

} // namespace detail

// A Device whose behaviour is a SystemC module.
class SystemcDevice : public Device {
public:
    void resume(Context &context) final {
        step(context, [] {});
    }

    Time serve_read(std::uint64_t offset, std::uint8_t *data, std::size_t size,
                    Context &context) final {
        bytes_.assign(size, 0);
        const Time latency = serve(tlm::TLM_READ_COMMAND, offset, context);
        std::copy(bytes_.begin(), bytes_.end(), data);
        return latency;
    }

    Time serve_write(std::uint64_t offset, const std::uint8_t *data, std::size_t size,
                     Context &context) final {
        bytes_.assign(data, data + size);
        return serve(tlm::TLM_WRITE_COMMAND, offset, context);
    }

    void completed(const std::uint8_t *data, std::size_t size, Context &context) final {
        step(context, [&] {
            const auto [payload, done] = in_flight_.front();
            in_flight_.pop_front();
            std::copy_n(data, size, payload->get_data_ptr());
            done->notify(sc_core::SC_ZERO_TIME);
        });
    }

    void interrupted(Listener listener, Context &context) final {
        step(context, [&] {
            for (const bool level : {true, false}) {
                for (const auto &[connected, signal] : inputs_) {
                    if (connected == listener) {
                        signal->write(level);
                    }
                }
                settle();
            }
        });
    }

protected:
    // The module's target socket serves the device's registers.
    template <unsigned Width, int N, sc_core::sc_port_policy Policy>
    void connect_registers(
        tlm::tlm_target_socket<Width, tlm::tlm_base_protocol_types, N, Policy> &socket) {
        auto &own = add<detail::Initiator<Width>>().socket();
        own.bind(socket);
        registers_ = [&own](auto &payload, auto &delay) { own->b_transport(payload, delay); };
        sc_core::sc_spawn([this] { drive_registers(); });
    }

    // The module's initiator socket reaches the platform's buses.
    template <unsigned Width, int N, sc_core::sc_port_policy Policy>
    void
    connect_bus(tlm::tlm_initiator_socket<Width, tlm::tlm_base_protocol_types, N, Policy> &socket) {
        connect<Width>(socket, [this](detail::Payload &payload) { use_bus(payload); });
    }

    // The module's initiator socket reaches a private memory, from address 0.
    template <unsigned Width, int N, sc_core::sc_port_policy Policy>
    void connect_memory(
        tlm::tlm_initiator_socket<Width, tlm::tlm_base_protocol_types, N, Policy> &socket,
        Area memory) {
        connect<Width>(socket, [this, memory](detail::Payload &payload) {
            const auto [offset, size] = std::pair(payload.get_address(), payload.get_data_length());
            if (payload.is_read()) {
                context_->load(memory, offset, payload.get_data_ptr(), size);
            } else {
                context_->store(memory, offset, payload.get_data_ptr(), size);
            }
        });
    }

    // Each rising edge of the module's output raises the interrupt.
    void connect_interrupt(sc_core::sc_inout<bool> &port, Interrupt interrupt) {
        auto &signal = add<sc_core::sc_signal<bool>>();
        port.bind(signal);
        sc_core::sc_spawn_options on_edge;
        on_edge.spawn_method();
        on_edge.dont_initialize();
        on_edge.set_sensitivity(&signal.posedge_event());
        sc_core::sc_spawn([this, interrupt] { context_->raise(interrupt, lead()); }, nullptr,
                          &on_edge);
    }

    // Each interrupt gives the module's input a pulse, which takes no simulated time.
    void connect_interrupt(sc_core::sc_in<bool> &port, Listener listener) {
        inputs_.emplace_back(listener, &add<sc_core::sc_signal<bool>>());
        port.bind(*inputs_.back().second);
    }

private:
    // A register access that waits for more SystemC events than this counts as stuck.
    static constexpr int max_events = 1 << 20;

    template <class Part, class... Arguments> Part &add(Arguments... arguments) {
        const std::string name = "derate_" + std::to_string(parts_.size());
        auto part = std::make_shared<Part>(name.c_str(), std::move(arguments)...);
        parts_.push_back(part);
        return *part;
    }

    template <unsigned Width, class Socket, class Serve> void connect(Socket &socket, Serve serve) {
        auto &own = add<detail::Target<Width>>([serve](auto &payload, sc_core::sc_time &delay) {
            const auto width = payload.get_streaming_width();
            if (payload.get_byte_enable_ptr() != nullptr ||
                (width != 0 && width < payload.get_data_length())) {
                throw std::runtime_error("the adapter takes no byte enables and no streaming");
            }
            sc_core::wait(std::exchange(delay, sc_core::SC_ZERO_TIME));
            if (payload.is_read() || payload.is_write()) {
                serve(payload);
            }
            payload.set_response_status(tlm::TLM_OK_RESPONSE);
        });
        own.socket().register_b_transport(&own, &detail::Target<Width>::b_transport);
        socket.bind(own.socket());
    }

    static Time clock() { return Time(sc_core::sc_time_stamp().value()); }

    // How far SystemC's time is ahead of derate's. That is zero unless a register access has
    // waited.
    [[nodiscard]] Time lead() const { return clock() - std::min(clock(), context_->now()); }

    // Runs delta cycles until nothing more happens at the current time.
    static void settle() {
        while (sc_core::sc_get_status() == sc_core::SC_ELABORATION ||
               sc_core::sc_pending_activity_at_current_time()) {
            sc_core::sc_start(sc_core::SC_ZERO_TIME);
            if (sc_core::sc_get_status() == sc_core::SC_STOPPED) {
                throw std::runtime_error("it has called sc_stop");
            }
        }
    }

    // Advances SystemC to derate's time, performs `action`, and schedules the next wake-up.
    template <class Action> void step(Context &context, Action action) {
        if (sc_core::sc_get_time_resolution() != sc_core::sc_time(1, sc_core::SC_PS)) {
            throw std::runtime_error("SystemC's time resolution must stay at 1 ps");
        }
        context_ = &context;
        if (context.now() > clock()) {
            sc_core::sc_start(sc_core::sc_time::from_value((context.now() - clock()).count()));
        }
        settle();
        action();
        settle();
        if (sc_core::sc_pending_activity_at_future_time()) {
            const Time next = clock() + Time(sc_core::sc_time_to_pending_activity().value());
            if (std::exchange(next_wake_, next) != next) {
                context.wake(next - context.now());
            }
        }
        context_ = nullptr;
    }

    void use_bus(detail::Payload &payload) {
        const auto [address, size] = std::pair(payload.get_address(), payload.get_data_length());
        if (payload.is_read()) {
            context_->read(address, size, lead());
        } else {
            context_->write(address, payload.get_data_ptr(), size, lead());
        }
        sc_core::sc_event done;
        in_flight_.emplace_back(&payload, &done);
        sc_core::wait(done);
    }

    // Performs register accesses. It runs as a SystemC thread, since b_transport may wait.
    [[noreturn]] void drive_registers() {
        for (;;) {
            sc_core::wait(register_request_);
            sc_core::sc_time delay;
            payload_.acquire();
            registers_(payload_, delay);
            payload_.release();
            served_ = clock() + Time(delay.value());
        }
    }

    Time serve(tlm::tlm_command command, std::uint64_t offset, Context &context) {
        if (!registers_) {
            throw std::logic_error("it has `registers`, and does not call connect_registers");
        }
        payload_.set_command(command);
        payload_.set_address(offset);
        payload_.set_data_ptr(bytes_.data());
        payload_.set_data_length(static_cast<unsigned>(bytes_.size()));
        payload_.set_streaming_width(payload_.get_data_length());
        payload_.set_response_status(tlm::TLM_INCOMPLETE_RESPONSE);
        step(context, [this] { run_until_served(); });
        if (!payload_.is_response_ok()) {
            throw std::runtime_error(payload_.get_response_string() + " at offset " +
                                     std::to_string(offset));
        }
        return served_.value_or(context.now()) - context.now();
    }

    void run_until_served() {
        served_.reset();
        register_request_.notify(sc_core::SC_ZERO_TIME);
        settle();
        for (int events = 0; !served_; ++events) {
            if (!sc_core::sc_pending_activity() || events == max_events) {
                throw std::runtime_error("a register access never ends, or waits for the bus");
            }
            sc_core::sc_start(sc_core::sc_time_to_pending_activity());
            settle();
        }
    }

    Context *context_ = nullptr;
    std::vector<std::shared_ptr<void>> parts_;
    std::vector<std::pair<Listener, sc_core::sc_signal<bool> *>> inputs_;
    std::deque<std::pair<detail::Payload *, sc_core::sc_event *>> in_flight_;
    Time next_wake_{}; // the time of the wake-up that was last requested

    detail::Transport registers_;
    detail::NullMemoryManager memory_manager_;
    detail::Payload payload_{&memory_manager_};
    std::vector<std::uint8_t> bytes_;
    sc_core::sc_event register_request_;
    std::optional<Time> served_;
};

} // namespace derate::ip

#endif
