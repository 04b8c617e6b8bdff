// Runs models in a program of their own, instead of a shared library. End `main` with
// `return derate::ip::serve();`.
//
// derate starts one process for each instance, which suits a model that has global state or may
// crash. The process's standard input is a socket. serve() reads the messages of ip_abi.hpp from
// that socket, passes each to the model, and sends the model's requests and answers back.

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

// The header of a message on the socket. `input_size` bytes follow it, and its answer carries
// `output_size` bytes.
struct Frame {
    abi::Op op;
    std::uint32_t index;
    std::uint64_t value;
    std::uint64_t time;
    std::uint64_t input_size;
    std::uint64_t output_size;
};

// src/bridge/ip/program.rs reads frames at these offsets.
// NOLINTBEGIN(readability-magic-numbers)
static_assert(sizeof(Frame) == 40 && offsetof(Frame, op) == 0 && offsetof(Frame, index) == 4 &&
              offsetof(Frame, value) == 8 && offsetof(Frame, time) == 16 &&
              offsetof(Frame, input_size) == 24 && offsetof(Frame, output_size) == 32);
// NOLINTEND(readability-magic-numbers)

// The socket to derate.
class Connection {
public:
    // The model gets an empty standard input in the socket's place.
    Connection() : socket_(posix::dup(posix::standard_input)) {
        static_cast<void>(std::freopen("/dev/null", "r", stdin) != nullptr);
    }

    void send(const Frame &frame, const std::uint8_t *bytes) {
        const auto *first = reinterpret_cast<const std::uint8_t *>(&frame);
        buffer_.assign(first, first + sizeof frame);
        buffer_.insert(buffer_.end(), bytes, bytes + frame.input_size);
        for (std::size_t done = 0; done < buffer_.size();) {
            done += transferred(
                posix::send(socket_, &buffer_[done], buffer_.size() - done, posix::no_signal));
        }
    }

    void receive(void *bytes, std::size_t size) const {
        for (std::size_t done = 0; done < size;) {
            done += transferred(
                posix::recv(socket_, static_cast<char *>(bytes) + done, size - done, 0));
        }
    }

    // An answer repeats the operation, or has Fail in its place.
    static std::uint32_t ask(void *self, abi::Message *request) {
        auto &connection = *static_cast<Connection *>(self);
        Frame frame{request->op,   request->index,      request->value,
                    request->time, request->input_size, request->output_size};
        connection.send(frame, request->input);
        connection.receive(&frame, sizeof frame);
        connection.receive(request->output, request->output_size);
        request->index = frame.index;
        request->value = frame.value;
        request->time = frame.time;
        return frame.op == abi::Op::Fail ? 0 : 1;
    }

private:
    // The number of bytes that a send or recv transferred. Exits if derate has closed the socket.
    static std::size_t transferred(std::ptrdiff_t count) {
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

// Serves derate's calls until derate destroys the instance. Returns the program's exit status.
inline int serve() {
    detail::Connection connection;
    const abi::Host host{&connection, &detail::Connection::ask};
    connection.send({abi::Op::Describe, abi::version, 0, 0, 0, 0}, nullptr);
    void *instance = nullptr;
    std::vector<std::uint8_t> input;
    std::vector<std::uint8_t> output;
    for (detail::Frame frame{}; frame.op != abi::Op::Destroy;) {
        connection.receive(&frame, sizeof frame);
        input.resize(frame.input_size);
        output.assign(frame.output_size, 0);
        connection.receive(input.data(), input.size());
        abi::Message call{frame.op,     frame.index,  frame.value,   frame.time,
                          input.data(), input.size(), output.data(), output.size()};
        derate_ip_call(&instance, &host, &call);
        if (frame.op == abi::Op::Destroy) {
            std::fflush(nullptr);
        }
        connection.send({abi::Op::Done, call.index, call.value, call.time, frame.output_size, 0},
                        output.data());
    }
    return EXIT_SUCCESS;
}

} // namespace derate::ip

#endif
