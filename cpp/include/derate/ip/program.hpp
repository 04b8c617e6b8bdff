// Runs models as a program, of which derate starts one for each instance. That suits a model with
// global state, and one that may crash. End `main` with `return derate::ip::serve();`.

#ifndef DERATE_IP_PROGRAM_HPP
#define DERATE_IP_PROGRAM_HPP

#include <cerrno>
#include <cstddef>
#include <cstdio>
#include <cstdlib>
#include <vector>

#include <derate/ip.hpp>

namespace derate::ip {
namespace detail {

// The C library's functions, declared here by their symbols. <sys/socket.h> and <unistd.h> would
// define hundreds of macros, such as SOCK_RAW and R_OK, that may clash with names in a model.
namespace posix {

int dup(int file) __asm__("dup");
std::ptrdiff_t send(int socket, const void *bytes, std::size_t size, int flags) __asm__("send");
std::ptrdiff_t recv(int socket, void *bytes, std::size_t size, int flags) __asm__("recv");

constexpr int standard_input = 0;
// MSG_NOSIGNAL, which has this value on every architecture of Linux.
constexpr int no_signal = 0x4000;

} // namespace posix

// A message on the socket that is the program's standard input. Its `carried` bytes follow it, and
// its answer carries `room` bytes.
struct Frame {
    abi::Op op;
    std::uint32_t index;
    std::uint64_t value;
    std::uint64_t time;
    std::uint64_t carried;
    std::uint64_t room;
};

// src/bridge/ip/program.rs reads frames at these offsets.
// NOLINTBEGIN(readability-magic-numbers)
static_assert(sizeof(Frame) == 40 && offsetof(Frame, op) == 0 && offsetof(Frame, index) == 4 &&
              offsetof(Frame, value) == 8 && offsetof(Frame, time) == 16 &&
              offsetof(Frame, carried) == 24 && offsetof(Frame, room) == 32);
// NOLINTEND(readability-magic-numbers)

class Wire {
public:
    // The model gets an empty standard input in the socket's place.
    Wire() : socket_(posix::dup(posix::standard_input)) {
        static_cast<void>(std::freopen("/dev/null", "r", stdin) != nullptr);
    }

    void send(const Frame &frame, const std::uint8_t *bytes) {
        const auto *first = reinterpret_cast<const std::uint8_t *>(&frame);
        buffer_.assign(first, first + sizeof frame);
        buffer_.insert(buffer_.end(), bytes, bytes + frame.carried);
        for (std::size_t done = 0; done < buffer_.size();) {
            done += moved(
                posix::send(socket_, &buffer_[done], buffer_.size() - done, posix::no_signal));
        }
    }

    void receive(void *bytes, std::size_t size) const {
        for (std::size_t done = 0; done < size;) {
            done += moved(posix::recv(socket_, static_cast<char *>(bytes) + done, size - done, 0));
        }
    }

    // An answer repeats the operation, or has Fail in its place.
    static std::uint32_t ask(void *self, abi::Message *request) {
        auto &wire = *static_cast<Wire *>(self);
        Frame frame{request->op,   request->index,      request->value,
                    request->time, request->input_size, request->output_size};
        wire.send(frame, request->input);
        wire.receive(&frame, sizeof frame);
        wire.receive(request->output, request->output_size);
        request->index = frame.index;
        request->value = frame.value;
        request->time = frame.time;
        return frame.op == abi::Op::Fail ? 0 : 1;
    }

private:
    // Without derate there is nothing left to do.
    static std::size_t moved(std::ptrdiff_t count) {
        if (count == 0 || (count < 0 && errno != EINTR)) {
            std::fputs("derate has gone; name this program in a platform file to run it\n", stderr);
            std::_Exit(EXIT_FAILURE);
        }
        return count < 0 ? 0 : static_cast<std::size_t>(count);
    }

    int socket_;
    std::vector<std::uint8_t> buffer_;
};

} // namespace detail

// Answers derate until it has done with the instance. Returns the program's exit status.
inline int serve() {
    detail::Wire wire;
    const abi::Host host{&wire, &detail::Wire::ask};
    wire.send({abi::Op::Describe, abi::version, 0, 0, 0, 0}, nullptr);
    void *instance = nullptr;
    std::vector<std::uint8_t> input;
    std::vector<std::uint8_t> output;
    for (detail::Frame frame{}; frame.op != abi::Op::Destroy;) {
        wire.receive(&frame, sizeof frame);
        input.resize(frame.carried);
        output.assign(frame.room, 0);
        wire.receive(input.data(), input.size());
        abi::Message call{frame.op,     frame.index,  frame.value,   frame.time,
                          input.data(), input.size(), output.data(), output.size()};
        derate_ip_call(&instance, &host, &call);
        if (frame.op == abi::Op::Destroy) {
            std::fflush(nullptr);
        }
        wire.send({abi::Op::Done, call.index, call.value, call.time, frame.room, 0}, output.data());
    }
    return EXIT_SUCCESS;
}

} // namespace derate::ip

#endif
