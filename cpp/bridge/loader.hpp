// Loads a shared library of models into derate, and calls it. Rust uses this through cxx.
//
// open_slot() opens the library and looks up the two functions of ip_abi.hpp. Each Slot then holds
// one instance of a model, and passes messages between that instance and Rust.

#ifndef DERATE_BRIDGE_LOADER_HPP
#define DERATE_BRIDGE_LOADER_HPP

#include <cstdint>
#include <memory>

#include <derate/detail/ip_abi.hpp>
#include <rust/cxx.h>

namespace derate::bridge {

struct Message;
struct Server;

// Holds one instance of a model. Its library is never unloaded.
class Slot {
public:
    Slot(std::uint32_t version, ip::abi::Call *entry) : version_(version), entry_(entry) {}

    [[nodiscard]] std::uint32_t version() const { return version_; }

    void call(Message &message, rust::Slice<const std::uint8_t> input,
              rust::Slice<std::uint8_t> output, Server &server);

private:
    std::uint32_t version_;
    ip::abi::Call *entry_;
    void *instance_ = nullptr;
};

// Throws if the file cannot be loaded, or is not a library of models.
std::unique_ptr<Slot> open_slot(rust::Slice<const std::uint8_t> path);

} // namespace derate::bridge

#endif
