// A platform whose program guards one byte with a copy. Its first argument says what `check` does
// on a mismatch: `exit`, `print`, `store`, `call`, `spin` for 2 us, or `mend`.
//
//   40 ns  `user` reads the byte at 0, and writes its low four bits to the output at 0x40
//   60 ns  `check` compares that byte with the one at 1, and reacts 10 ns later
//   80 ns  `user` prints the high four bits of the byte
//
// The run ends at 100 ns. `user` kicks a watchdog at 0x42, at 40 and 80 ns.

#include <systemc>
#include <tlm>
#include <tlm_utils/simple_initiator_socket.h>
#include <tlm_utils/simple_target_socket.h>

#include <array>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <string>
#include <utility>

namespace {

enum Address : std::uint8_t { kValue, kCopy, kOutput = 0x40, kAlarm, kKick, kHandler, kIdle, kEnd };
constexpr int kSafeStatus = 42;
constexpr int kSpinSteps = 200;
constexpr unsigned kLowBits = 0xf;
constexpr double kStepNs = 10;

struct Top : sc_core::sc_module {
    SC_HAS_PROCESS(Top);

    Top(const sc_core::sc_module_name &name, std::string chosen)
        : sc_module(name), reaction(std::move(chosen)) {
        in.register_b_transport(this, &Top::transport);
        out.bind(in);
        SC_THREAD(user);
        SC_THREAD(check);
    }

    void transport(tlm::tlm_generic_payload &payload, sc_core::sc_time & /*delay*/) {
        unsigned char &stored = bytes.at(payload.get_address());
        unsigned char &data = *payload.get_data_ptr();
        (payload.is_write() ? stored : data) = payload.is_write() ? data : stored;
        payload.set_response_status(tlm::TLM_OK_RESPONSE);
    }

    unsigned access(tlm::tlm_command command, Address address, unsigned value = 0) {
        auto byte = static_cast<unsigned char>(value);
        tlm::tlm_generic_payload payload;
        payload.set_command(command);
        payload.set_address(address);
        payload.set_data_ptr(&byte);
        payload.set_data_length(1);
        sc_core::sc_time delay;
        out->b_transport(payload, delay);
        return byte;
    }

    unsigned read(Address address) { return access(tlm::TLM_READ_COMMAND, address); }
    void write(Address address, unsigned value) { access(tlm::TLM_WRITE_COMMAND, address, value); }
    void steps(int count) { wait(count * kStepNs, sc_core::SC_NS); }

    void user() {
        steps(4);
        write(kOutput, read(kValue) & kLowBits);
        write(kKick, 1);
        steps(4);
        if (!has_stopped) {
            std::cout << (read(kValue) & ~kLowBits) << '\n';
            write(kKick, 1);
        }
        steps(2);
    }

    void check() {
        steps(4);
        steps(2);
        if (read(kValue) == read(kCopy)) {
            return;
        }
        steps(1);
        if (reaction == "mend") {
            write(kValue, 0);
            return;
        }
        has_stopped = true;
        if (reaction == "store") {
            write(kAlarm, 1);
        } else if (reaction == "call") {
            read(kHandler);
        }
        for (int step = 0; reaction == "spin" && step < kSpinSteps; step++) {
            steps(1);
            write(kIdle, 0);
        }
        if (reaction != "exit") {
            std::cout << "mismatch\n";
        }
        // NOLINTNEXTLINE(concurrency-mt-unsafe): there is one thread
        std::exit(kSafeStatus);
    }

    tlm_utils::simple_target_socket<Top> in{"in"};
    tlm_utils::simple_initiator_socket<Top> out{"out"};
    std::array<unsigned char, kEnd> bytes{};
    std::string reaction;
    bool has_stopped = false;
};

} // namespace

int sc_main(int argc, char *argv[]) {
    const Top top("top", argc > 1 ? argv[1] : "exit");
    sc_core::sc_start();
    return 0;
}
