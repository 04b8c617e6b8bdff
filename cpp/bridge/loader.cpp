// Implements loader.hpp with dlopen. A call converts Rust's Message to the ABI's, and gives the
// model a Host whose requests are forwarded to Rust's Server.

#include "loader.hpp"

#include <cstdio>
#include <iostream>
#include <mutex>
#include <stdexcept>
#include <string>

#include <dlfcn.h>

#include "derate/src/bridge/ip/loaded.rs.h"

namespace derate::bridge {
namespace {

namespace abi = ip::abi;

// Sends what models print to standard error, since standard output is for results. Rust writes its
// results without using these two streams.
void divert_output() {
    std::cout.rdbuf(std::cerr.rdbuf());
#if defined(__GLIBC__) || defined(__APPLE__)
    stdout = stderr;
#endif
}

template <class Function> Function *find(void *library, const std::string &name) {
    void *symbol = dlsym(library, name.c_str());
    if (symbol == nullptr) {
        throw std::runtime_error("it lacks the symbol `" + name + "`");
    }
    return reinterpret_cast<Function *>(symbol);
}

// Rust's slices may not start at null, even if they are empty.
template <class Byte> rust::Slice<Byte> slice(Byte *bytes, std::uint64_t size) {
    return bytes == nullptr ? rust::Slice<Byte>() : rust::Slice<Byte>(bytes, size);
}

template <class From, class To> void copy_answer(const From &from, To &into) {
    into.index = from.index;
    into.value = from.value;
    into.time = from.time;
}

std::uint32_t forward(void *server, abi::Message *request) {
    Message message{request->op, request->index, request->value, request->time};
    const bool served =
        static_cast<Server *>(server)->serve(message, slice(request->input, request->input_size),
                                             slice(request->output, request->output_size));
    copy_answer(message, *request);
    return served ? 1 : 0;
}

} // namespace

void Slot::call(Message &message, rust::Slice<const std::uint8_t> input,
                rust::Slice<std::uint8_t> output, Server &server) {
    const abi::Host host{&server, &forward};
    abi::Message call{message.op,   message.index, message.value, message.time,
                      input.data(), input.size(),  output.data(), output.size()};
    entry_(&instance_, &host, &call);
    copy_answer(call, message);
}

std::unique_ptr<Slot> open_slot(rust::Slice<const std::uint8_t> path) {
    static std::once_flag diverted;
    std::call_once(diverted, divert_output);
    void *library = nullptr;
    try {
        library = dlopen(std::string(path.begin(), path.end()).c_str(), RTLD_NOW | RTLD_LOCAL);
    } catch (const std::exception &error) {
        throw std::runtime_error(std::string("a global's constructor threw: ") + error.what());
    } catch (...) {
        throw std::runtime_error("a global's constructor threw");
    }
    if (library == nullptr) {
        throw std::runtime_error(dlerror());
    }
    const std::uint32_t version = find<abi::Version>(library, "derate_ip_version")();
    auto *entry = version == abi::version ? find<abi::Call>(library, "derate_ip_call") : nullptr;
    return std::make_unique<Slot>(version, entry);
}

} // namespace derate::bridge
