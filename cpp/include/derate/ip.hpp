// The interface for a model that runs inside derate. It needs C++17, and no library.
//
// Derive from Device, Task or Codec, give the class a constructor from Setup&, register it with
// DERATE_MODEL, and build a shared library. The constructor asks Setup for the model's parameters,
// memories and interrupts. derate then calls the model's virtual functions, and the model acts
// through the Context or Step that it is given.
//
// derate makes many instances and runs them on several threads, so keep all state in members.
// An exception stops the run, and its message is shown.

#ifndef DERATE_IP_HPP
#define DERATE_IP_HPP

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include <derate/detail/ip_abi.hpp>

namespace derate::ip {

// Picoseconds. Any whole std::chrono duration converts to it.
using Time = std::chrono::duration<std::uint64_t, std::pico>;

// A private memory, or an object that a task reads or writes.
struct Area {
    std::uint32_t index = 0;
    std::uint64_t size = 0; // bytes
};

// An interrupt that a device raises.
enum class Interrupt : std::uint32_t {};

// An interrupt that a device listens to.
enum class Listener : std::uint32_t {};

namespace detail {

// Sends requests to derate, and throws if one is refused.
class HostClient {
public:
    explicit HostClient(const abi::Host &host) : host_(&host) {}

protected:
    // NOLINTNEXTLINE(modernize-use-nodiscard): most requests have no answer
    abi::Message ask(abi::Message request, const void *input = nullptr,
                     std::size_t size = 0) const {
        request.input = static_cast<const std::uint8_t *>(input);
        request.input_size = size;
        if (host_->serve(host_->self, &request) == 0) {
            throw std::runtime_error("derate refused a request");
        }
        return request;
    }

private:
    const abi::Host *host_;
};

} // namespace detail

// Gives a model what the platform and workload files configure for it. Valid only in the model's
// constructor.
class Setup : detail::HostClient {
public:
    using HostClient::HostClient;

    // A parameter with no fallback is required. One that the model never asks for is an error.
    std::int64_t integer(std::string_view name, std::optional<std::int64_t> fallback = {}) {
        const auto bits = parameter(abi::Op::Integer, name, !fallback);
        return bits ? static_cast<std::int64_t>(*bits) : fallback.value_or(0);
    }

    double real(std::string_view name, std::optional<double> fallback = {}) {
        double value = fallback.value_or(0);
        if (const auto bits = parameter(abi::Op::Real, name, !fallback)) {
            std::memcpy(&value, &*bits, sizeof value);
        }
        return value;
    }

    bool flag(std::string_view name, std::optional<bool> fallback = {}) {
        const auto bits = parameter(abi::Op::Flag, name, !fallback);
        return bits ? *bits != 0 : fallback.value_or(false);
    }

    // Written with its unit, as in "10 ns".
    Time time(std::string_view name, std::optional<Time> fallback = {}) {
        const auto bits = parameter(abi::Op::Duration, name, !fallback);
        return bits ? Time(*bits) : fallback.value_or(Time());
    }

    std::string text(std::string_view name, std::optional<std::string_view> fallback = {}) {
        const auto length = parameter(abi::Op::Text, name, !fallback);
        if (!length) {
            return std::string(fallback.value_or(""));
        }
        std::string value(*length, '\0');
        auto *room = reinterpret_cast<std::uint8_t *>(value.data());
        ask({abi::Op::Text, 1, 0, 0, nullptr, 0, room, *length}, name.data(), name.size());
        return value;
    }

    // For a device: the memory that its `memories.ROLE` names.
    Area memory(std::string_view role) { return area(abi::Op::Memory, role); }

    // For a device: an interrupt of its own, which the files know as DEVICE.NAME.
    Interrupt interrupt(std::string_view name) {
        return Interrupt{area(abi::Op::Interrupt, name).index};
    }

    // For a device: the interrupt that its `interrupts.ROLE` names.
    Listener listen(std::string_view role) { return Listener{area(abi::Op::Listen, role).index}; }

    // For a task: the object that its `objects.ROLE` names, to read or to write. Ask for both to
    // do both.
    Area input(std::string_view role) { return area(abi::Op::Input, role); }
    Area output(std::string_view role) { return area(abi::Op::Output, role); }

    // For a task whose accesses differ from job to job: after how many jobs they repeat.
    void repeat_after(std::uint64_t jobs) { ask({abi::Op::Repeat, 0, jobs}); }

    // For a codec: the size of its code word.
    void word(std::uint32_t data_bits, std::uint32_t check_bits) {
        ask({abi::Op::Shape, data_bits, check_bits});
    }

private:
    std::optional<std::uint64_t> parameter(abi::Op type, std::string_view name, bool required) {
        const auto answer = ask({type, required ? 1U : 0U}, name.data(), name.size());
        return answer.index != 0 ? std::optional(answer.value) : std::nullopt;
    }

    Area area(abi::Op use, std::string_view role) {
        const auto answer = ask({use}, role.data(), role.size());
        return {answer.index, answer.value};
    }
};

// What a device can do. Valid only in the call that it is given to; `after` counts from now().
class Context : detail::HostClient {
public:
    Context(const abi::Host &host, Time now) : HostClient(host), now_(now) {}

    // The simulated time since reset. It never decreases.
    [[nodiscard]] Time now() const { return now_; }

    // Reads or writes a private memory immediately. The memory's latency delays every later request
    // in this call, and is added to the latency of a register access that is being served.
    void load(Area memory, std::uint64_t offset, void *data, std::size_t size) {
        auto *room = static_cast<std::uint8_t *>(data);
        ask({abi::Op::Load, memory.index, offset, 0, nullptr, 0, room, size});
    }

    void store(Area memory, std::uint64_t offset, const void *data, std::size_t size) {
        ask({abi::Op::Store, memory.index, offset}, data, size);
    }

    // Queues a transaction on the bus. They go out in this order, one at a time, and each ends
    // in Device::completed.
    void read(std::uint64_t address, std::uint32_t size, Time after = {}) {
        ask({abi::Op::Read, size, address, after.count()});
    }

    void write(std::uint64_t address, const void *data, std::size_t size, Time after = {}) {
        ask({abi::Op::Write, 0, address, after.count()}, data, size);
    }

    // Asks for one call of Device::resume.
    void wake(Time after) { ask({abi::Op::Wake, 0, 0, after.count()}); }

    void raise(Interrupt interrupt, Time after = {}) {
        ask({abi::Op::Raise, static_cast<std::uint32_t>(interrupt), 0, after.count()});
    }

private:
    Time now_;
};

// One step of a task's job. The processor carries out what it queues, and can be preempted.
class Step : detail::HostClient {
public:
    Step(const abi::Host &host, const abi::Message &call) : HostClient(host), call_(call) {}

    // Counted from 0 at reset.
    [[nodiscard]] std::uint64_t job() const { return call_.value; }
    // Counted from 0 in each job.
    [[nodiscard]] std::uint64_t index() const { return call_.time; }
    // The processor's largest transaction, in bytes. Longer reads and writes are split.
    [[nodiscard]] std::uint32_t burst() const { return call_.index; }

    // Only in Task::gather.
    void read(Area input, std::uint64_t offset, std::size_t size) {
        ask({abi::Op::Take, input.index, offset, size});
    }

    // Only in Task::scatter.
    void write(Area output, std::uint64_t offset, const void *data, std::size_t size) {
        ask({abi::Op::Put, output.index, offset}, data, size);
    }

    // Each operation takes a cycle of one of the processor's lanes.
    void compute(std::uint64_t operations) { ask({abi::Op::Compute, 0, operations}); }

private:
    abi::Message call_;
};

// What the three kinds of model share.
class Model {
public:
    Model() = default;
    Model(const Model &) = delete;
    Model &operator=(const Model &) = delete;
    virtual ~Model() = default;

    // Optional: returns all state that has changed since the constructor, for a snapshot. derate
    // itself saves private memories, and whatever a device has queued.
    virtual std::optional<std::string> save() { return std::nullopt; }

    // Called on a new instance, with the bytes that save() returned.
    virtual void restore(std::string_view /*state*/) {
        throw std::logic_error("it has save, but no restore");
    }
};

// A target, an initiator, or both. No call blocks.
class Device : public Model {
public:
    // Called at reset, and for each Context::wake.
    virtual void resume(Context & /*context*/) {}

    // Serve a transaction at an offset in the device's registers, and return how long it takes.
    virtual Time serve_read(std::uint64_t /*offset*/, std::uint8_t * /*data*/, std::size_t /*size*/,
                            Context & /*context*/) {
        throw std::logic_error("its registers cannot be read");
    }

    virtual Time serve_write(std::uint64_t /*offset*/, const std::uint8_t * /*data*/,
                             std::size_t /*size*/, Context & /*context*/) {
        throw std::logic_error("its registers cannot be written");
    }

    // Called when the device's oldest queued transaction ends. A read passes its data; a write has
    // size 0.
    virtual void completed(const std::uint8_t * /*data*/, std::size_t /*size*/,
                           Context & /*context*/) {}

    virtual void interrupted(Listener /*listener*/, Context & /*context*/) {}
};

// A task's behaviour. Each job is a sequence of steps, and each step is one gather() and one
// scatter().
class Task : public Model {
public:
    // Queues a step's reads and computing, or returns false if the job is over.
    virtual bool gather(Step &step) = 0;

    // Queues the step's writes. `data` holds the bytes of all its reads, concatenated in order.
    virtual void scatter(Step &step, const std::uint8_t *data, std::size_t size) = 0;
};

// An ECC encoder and its decoder, whose constructor calls Setup::word. Bits count from bit 0 of
// byte 0.
class Codec : public Model {
public:
    enum class Verdict : std::uint32_t { clean = 0, corrected = 1, detected = 2 };

    virtual void encode(const std::uint8_t *data, std::uint8_t *check) = 0;

    // Corrects `data` in place.
    virtual Verdict decode(std::uint8_t *data, const std::uint8_t *check) = 0;
};

} // namespace derate::ip

#include <derate/detail/ip_export.hpp>

// Registers the class TYPE as the model NAME. Use it outside any function, once for each model.
#define DERATE_MODEL(NAME, TYPE)                                                                   \
    static const ::derate::ip::detail::Registration derate_model_##NAME(                           \
        #NAME, ::std::in_place_type<TYPE>)

#endif
