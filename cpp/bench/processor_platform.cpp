// The attach benchmark's platform: an RV32I processor, a bus and a memory, with DMI off.
//
// Usage: processor_platform processor|empty COUNT QUANTUM_NS
// With `empty`, a loop makes the transactions, straight into the memory. Prints a sum
// of its results.

#include <systemc>
#include <tlm>
#include <tlm_utils/simple_initiator_socket.h>
#include <tlm_utils/simple_target_socket.h>
#include <tlm_utils/tlm_quantumkeeper.h>

#include <array>
#include <cstdint>
#include <cstring>
#include <iostream>
#include <map>
#include <memory>
#include <numeric>
#include <string>
#include <vector>

// NOLINTBEGIN(readability-magic-numbers): an instruction set's fields
namespace {

using Payload = tlm::tlm_generic_payload;
using sc_core::sc_time;

constexpr std::uint32_t kBytes = 1U << 16U;

// Adds a running sum to each word from 0x4000 to 0x8000, over and over.
constexpr std::array<std::uint32_t, 10> kProgram{
    0x000040b7, // start: lui  x1, 4
    0x00008137, //        lui  x2, 8
    0x0000a183, // next:  lw   x3, 0(x1)
    0x00320233, //        add  x4, x4, x3
    0x00724213, //        xori x4, x4, 7
    0x00121193, //        slli x3, x4, 1
    0x0030a023, //        sw   x3, 0(x1)
    0x00408093, //        addi x1, x1, 4
    0xfe2094e3, //        bne  x1, x2, next
    0xfc000ee3, //        beq  x0, x0, start
};

struct Memory : sc_core::sc_module {
    explicit Memory(const sc_core::sc_module_name &name) : sc_module(name) {
        socket.register_b_transport(this, &Memory::transport);
        socket.register_transport_dbg(this, &Memory::debug);
        std::memcpy(bytes.data(), kProgram.data(), sizeof kProgram);
    }

    void transport(Payload &payload, sc_time &delay) {
        unsigned char *stored = &bytes.at(payload.get_address());
        if (payload.is_write()) {
            std::memcpy(stored, payload.get_data_ptr(), payload.get_data_length());
        } else {
            std::memcpy(payload.get_data_ptr(), stored, payload.get_data_length());
        }
        delay += latency;
        payload.set_response_status(tlm::TLM_OK_RESPONSE);
    }

    unsigned debug(Payload &payload) {
        sc_time delay;
        transport(payload, delay);
        return payload.get_data_length();
    }

    tlm_utils::simple_target_socket<Memory> socket{"socket"};
    std::vector<unsigned char> bytes = std::vector<unsigned char>(kBytes);
    sc_time latency{1, sc_core::SC_NS};
};

struct Bus : sc_core::sc_module {
    explicit Bus(const sc_core::sc_module_name &name) : sc_module(name) {
        in.register_b_transport(this, &Bus::transport);
    }

    void transport(Payload &payload, sc_time &delay) {
        const auto target = bases.upper_bound(payload.get_address());
        payload.set_address(payload.get_address() - target->second);
        out->b_transport(payload, delay);
    }

    tlm_utils::simple_target_socket<Bus> in{"in"};
    tlm_utils::simple_initiator_socket<Bus> out{"out"};
    // Each target's base, by its end.
    std::map<std::uint64_t, std::uint64_t> bases{{kBytes, 0}};
};

struct Processor : sc_core::sc_module {
    SC_HAS_PROCESS(Processor);

    Processor(const sc_core::sc_module_name &name, bool empty, std::uint64_t count)
        : sc_module(name), empty(empty), count(count) {
        SC_THREAD(run);
    }

    void run() {
        for (std::uint64_t done = 0; done < count; ++done) {
            if (empty) {
                const auto command = done % 4 == 0 ? tlm::TLM_WRITE_COMMAND : tlm::TLM_READ_COMMAND;
                registers[1] += access(command, done / 2 * 4 % kBytes, done);
            } else {
                execute(access(tlm::TLM_READ_COMMAND, counter, 0));
            }
            keeper.inc(cycle);
            if (keeper.need_sync()) {
                keeper.sync();
            }
        }
    }

    // NOLINTNEXTLINE(bugprone-easily-swappable-parameters): in the order of a store
    std::uint32_t access(tlm::tlm_command command, std::uint32_t address, std::uint32_t word) {
        payload.set_command(command);
        payload.set_address(address);
        payload.set_data_ptr(reinterpret_cast<unsigned char *>(&word));
        payload.set_data_length(sizeof word);
        payload.set_streaming_width(sizeof word);
        payload.set_response_status(tlm::TLM_INCOMPLETE_RESPONSE);
        sc_time delay = keeper.get_local_time();
        socket->b_transport(payload, delay);
        keeper.set(delay);
        return word;
    }

    static std::uint32_t compute(std::uint32_t word, std::array<std::uint32_t, 2> operands) {
        const auto [left, right] = operands;
        switch (word >> 12U & 7U) {
        case 0:
            return left + right;
        case 1:
            return left << (right & 31U);
        case 4:
            return left ^ right;
        case 6:
            return left | right;
        default:
            return left & right;
        }
    }

    void execute(std::uint32_t word) {
        const auto top = [word](unsigned from) {
            return static_cast<std::uint32_t>(static_cast<std::int32_t>(word) >> from);
        };
        const std::uint32_t left = registers[word >> 15U & 31U];
        const std::uint32_t right = registers[word >> 20U & 31U];
        std::uint32_t &result = registers[word >> 7U & 31U];
        std::uint32_t step = 4;
        switch (word & 0x7fU) {
        case 0x37:
            result = word & ~0xfffU;
            break;
        case 0x03:
            result = access(tlm::TLM_READ_COMMAND, left + top(20), 0);
            break;
        case 0x23:
            access(tlm::TLM_WRITE_COMMAND, left + (top(25) << 5U | (word >> 7U & 31U)), right);
            break;
        case 0x13:
            result = compute(word, {left, top(20)});
            break;
        case 0x33:
            result = compute(word, {left, right});
            break;
        default:
            if ((left != right) == ((word >> 12U & 1U) != 0)) {
                step = top(31) << 12U | (word << 4U & 0x800U) | (word >> 20U & 0x7e0U) |
                       (word >> 7U & 0x1eU);
            }
        }
        registers[0] = 0;
        counter += step;
    }

    tlm_utils::simple_initiator_socket<Processor> socket{"socket"};
    bool empty;
    std::uint64_t count;
    Payload payload;
    tlm_utils::tlm_quantumkeeper keeper;
    sc_time cycle{10, sc_core::SC_NS};
    std::array<std::uint32_t, 32> registers{};
    std::uint32_t counter = 0;
};

} // namespace

int sc_main(int argc, char *argv[]) {
    const std::vector<std::string> arguments(argv, argv + argc);
    const bool empty = arguments.at(1) == "empty";
    tlm::tlm_global_quantum::instance().set({std::stod(arguments.at(3)), sc_core::SC_NS});
    Processor processor("processor", empty, std::stoull(arguments.at(2)));
    Memory memory("memory");
    const std::unique_ptr<Bus> bus = empty ? nullptr : std::make_unique<Bus>("bus");
    if (empty) {
        processor.socket.bind(memory.socket);
    } else {
        processor.socket.bind(bus->in);
        bus->out.bind(memory.socket);
    }
    sc_core::sc_start();
    std::cout << std::accumulate(processor.registers.begin(), processor.registers.end(), 0U)
              << '\n';
    return 0;
}
// NOLINTEND(readability-magic-numbers)
