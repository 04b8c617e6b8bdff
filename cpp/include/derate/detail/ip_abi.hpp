// The binary interface between derate and a model's library: two C functions and plain structures.
//
// derate calls the library's `derate_ip_call` with a Message, whose Op says what to do. During that
// call, the model makes its own requests by passing Messages to `Host::serve`. Each answer is
// written into the Message that asked. Later releases may add operations, but change nothing that
// is here.

#ifndef DERATE_DETAIL_IP_ABI_HPP
#define DERATE_DETAIL_IP_ABI_HPP

#include <cstdint>

namespace derate::ip::abi {

constexpr std::uint32_t version = 1;

// Each comment gives the fields that an operation uses, and after "->" those that it answers in.
enum class Op : std::uint32_t {
    // Calls from derate to a model.
    Describe = 1, // answered by an Offer for each model
    Create = 2,   // input: the model's name
    Destroy = 3,
    Save = 4,         // answered by Keep, or by nothing
    Restore = 5,      // input
    Resume = 6,       // time
    ServeRead = 7,    // time, value: offset -> output, time: latency
    ServeWrite = 8,   // time, value: offset, input -> time: latency
    Completed = 9,    // time, input: what was read
    Interrupted = 10, // time, index
    Gather = 11,      // value: job, time: step, index: burst -> value: whether there is a step
    Scatter = 12,     // the same, and input: what was read
    Encode = 13,      // input: data -> output: check bits
    Decode = 14,      // input: data, then check bits -> output: data, value: Verdict

    // Requests that a model may make at any time.
    Done = 32,  // ends a call to a program
    Fail = 33,  // input: the reason
    Offer = 34, // input: name, index: Kind
    Keep = 35,  // input

    // Requests that a model may make in its constructor. The input is the name of a parameter or
    // role.
    Integer = 48,   // index: whether it is required -> index: whether it is given, value
    Real = 49,      // the same, with the bits of a double
    Flag = 50,      // the same
    Duration = 51,  // the same, in picoseconds
    Text = 52,      // the same, with the length, and as much as fits in the output
    Memory = 53,    // -> index, value: size
    Input = 54,     // the same
    Output = 55,    // the same
    Listen = 56,    // -> index
    Interrupt = 57, // -> index
    Repeat = 58,    // value: jobs
    Shape = 59,     // index: data bits, value: check bits

    // Requests that a model may make while it runs. Times are relative to the time of the current
    // call.
    Load = 80,    // index, value: offset -> output
    Store = 81,   // index, value: offset, input
    Read = 82,    // a device's time, value: address, index: size
    Write = 83,   // a device's time, value: address, input
    Wake = 84,    // time
    Raise = 85,   // time, index
    Take = 86,    // a task's index, value: offset, time: size
    Put = 87,     // a task's index, value: offset, input
    Compute = 88, // value
};

enum class Kind : std::uint32_t { Device = 0, Task = 1, Codec = 2 };

// Times are picoseconds.
struct Message {
    Op op{};
    std::uint32_t index = 0;
    std::uint64_t value = 0;
    std::uint64_t time = 0;
    const std::uint8_t *input = nullptr;
    std::uint64_t input_size = 0;
    std::uint8_t *output = nullptr;
    std::uint64_t output_size = 0;
};

extern "C" {

// How a model calls back into derate. `serve` returns 0 if it refuses a request; derate keeps the
// reason, and reports it.
struct Host {
    void *self;
    std::uint32_t (*serve)(void *self, Message *request);
};

// The types of the exported `derate_ip_version` and `derate_ip_call`.
using Version = std::uint32_t();
using Call = void(void **instance, const Host *host, Message *message);
}

} // namespace derate::ip::abi

#endif
