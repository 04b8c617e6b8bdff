// A platform whose two initiators do what its arguments say, such as `a:w:0x1000:4 a:wait:30`.
//
// A 64-bit bus leads to `ram.socket` at 0x1000, to `box.regs.socket` at 0x2000 through
// `box.socket`, and to `ram.second` at 0x3000. From 0x8000 on, each initiator has its own way to
// `shared.socket`. With WITH_DERATE it has markers, and `probe` puts a probe module before
// `ram.socket`. `uart` adds a module of that name at 0x4000.

#ifdef WITH_DERATE
#include <derate/systemc.hpp>
#endif

#include <systemc>
#include <tlm>
#include <tlm_utils/multi_passthrough_initiator_socket.h>
#include <tlm_utils/multi_passthrough_target_socket.h>
#include <tlm_utils/simple_initiator_socket.h>
#include <tlm_utils/simple_target_socket.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <memory>
#include <sstream>
#include <string>
#include <unistd.h>
#include <utility>
#include <vector>

namespace {

using Payload = tlm::tlm_generic_payload;
using Words = std::vector<std::string>;
using sc_core::sc_time;

constexpr unsigned kWidth = 64;
constexpr std::uint64_t kPage = 0x1000;
constexpr std::uint64_t kShared = 0x8000;
constexpr std::size_t kBytes = 128;

std::uint64_t number(const Words &words, std::size_t index) {
    return index < words.size() ? std::stoull(words[index], nullptr, 0) : 0;
}

sc_time nanoseconds(std::uint64_t count) { return {static_cast<double>(count), sc_core::SC_NS}; }

struct Memory : sc_core::sc_module {
    explicit Memory(const sc_core::sc_module_name &name) : sc_module(name) {}

    template <typename Socket> void serve(Socket &socket) {
        socket.register_b_transport(this, &Memory::transport);
        socket.register_transport_dbg(this, &Memory::debug);
        socket.register_get_direct_mem_ptr(this, &Memory::direct);
    }

    // NOLINTNEXTLINE(readability-make-member-function-const): a socket takes no const method
    void transport(Payload &payload, sc_time & /*delay*/) {
        const bool inside = payload.get_address() % kShared < bytes.size();
        payload.set_response_status(inside ? tlm::TLM_OK_RESPONSE
                                           : tlm::TLM_ADDRESS_ERROR_RESPONSE);
        payload.set_dmi_allowed(true);
    }

    void tagged(int /*initiator*/, Payload &payload, sc_time &delay) { transport(payload, delay); }

    // NOLINTNEXTLINE(readability-convert-member-functions-to-static): nor a static one
    tlm::tlm_sync_enum accept(int /*initiator*/, Payload & /*payload*/, tlm::tlm_phase & /*phase*/,
                              sc_time & /*delay*/) {
        return tlm::TLM_ACCEPTED;
    }

    // NOLINTNEXTLINE(readability-make-member-function-const): as above
    unsigned debug(Payload &payload) {
        return std::min<unsigned>(payload.get_data_length(), bytes.size());
    }

    bool direct(Payload & /*payload*/, tlm::tlm_dmi &dmi) {
        dmi.set_dmi_ptr(bytes.data());
        dmi.allow_read_write();
        return true;
    }

    std::array<unsigned char, kBytes> bytes{};
};

struct Ram : Memory {
    explicit Ram(const sc_core::sc_module_name &name) : Memory(name) {
        serve(socket);
        serve(second);
    }

    tlm_utils::simple_target_socket<Memory, kWidth> socket{"socket"};
    tlm_utils::simple_target_socket<Memory, kWidth> second{"second"};
};

struct Registers : Memory {
    explicit Registers(const sc_core::sc_module_name &name) : Memory(name) { serve(socket); }

    tlm_utils::simple_target_socket<Memory, kWidth> socket{"socket"};
};

struct Box : sc_core::sc_module {
    explicit Box(const sc_core::sc_module_name &name) : sc_module(name) {
        socket.bind(regs.socket);
    }

    tlm::tlm_target_socket<kWidth> socket{"socket"};
    Registers regs{"regs"};
};

struct Shared : Memory {
    explicit Shared(const sc_core::sc_module_name &name) : Memory(name) {
        socket.register_b_transport(this, &Memory::tagged);
        socket.register_nb_transport_fw(this, &Memory::accept);
    }

    tlm_utils::multi_passthrough_target_socket<Memory> socket{"socket"};
};

struct Bus : sc_core::sc_module {
    explicit Bus(const sc_core::sc_module_name &name) : sc_module(name) {
        in.register_b_transport(this, &Bus::transport);
        fetch.register_b_transport(this, &Bus::transport);
        in.register_transport_dbg(this, &Bus::debug);
        in.register_get_direct_mem_ptr(this, &Bus::direct);
    }

    tlm::tlm_fw_transport_if<> *route(Payload &payload) {
        const std::uint64_t address = payload.get_address();
        payload.set_address(address % kPage);
        return out[static_cast<int>(address / kPage) - 1];
    }

    void transport(int /*initiator*/, Payload &payload, sc_time &delay) {
        route(payload)->b_transport(payload, delay);
    }

    unsigned debug(int /*initiator*/, Payload &payload) {
        return route(payload)->transport_dbg(payload);
    }

    // At address 0 it hands out a pointer of its own.
    bool direct(int /*initiator*/, Payload &payload, tlm::tlm_dmi &dmi) {
        return payload.get_address() == 0 || route(payload)->get_direct_mem_ptr(payload, dmi);
    }

    tlm_utils::multi_passthrough_target_socket<Bus, kWidth> in{"in"};
    tlm_utils::multi_passthrough_target_socket<Bus, kWidth> fetch{"fetch"};
    tlm_utils::multi_passthrough_initiator_socket<Bus, kWidth> out{"out"};
};

struct Initiator : sc_core::sc_module {
    SC_HAS_PROCESS(Initiator);

    Initiator(const sc_core::sc_module_name &name, std::vector<Words> script)
        : sc_module(name), script(std::move(script)) {
        SC_THREAD(run);
    }

    void run() {
        for (const Words &words : script) {
            if (words[0] == name()) {
                obey(words[1], words);
            }
        }
    }

    void obey(const std::string &verb, const Words &words) {
        if (verb == "wait") {
            wait(nanoseconds(number(words, 2)));
        } else if (verb == "ahead") {
            ahead = nanoseconds(number(words, 2));
        } else if (verb == "mask") {
            mask.clear();
            for (const char bit : words[2]) {
                mask.push_back(bit == '1' ? TLM_BYTE_ENABLED : TLM_BYTE_DISABLED);
            }
        } else if (verb == "stream") {
            stream = number(words, 2);
        } else if (verb == "exit") {
            std::exit(static_cast<int>(number(words, 2)));
        } else if (verb == "kill") {
            (void)std::raise(SIGKILL);
        } else if (verb == "hang") {
            std::cout << "hanging" << std::endl;
            pause();
#ifdef WITH_DERATE
        } else if (verb == "task") {
            derate::task(words[2]);
        } else if (verb == "mode") {
            derate::mode(words[2]);
        } else if (verb == "direct") {
            derate::DirectAccesses("sram").report(DERATE_READ, number(words, 2), number(words, 3));
#endif
        } else {
            access(verb, words);
        }
    }

    void access(const std::string &verb, const Words &words) {
        std::array<std::uint64_t, kBytes> data{number(words, 4)};
        Payload payload;
        payload.set_command(verb == "w" || verb == "load" ? tlm::TLM_WRITE_COMMAND
                                                          : tlm::TLM_READ_COMMAND);
        payload.set_address(number(words, 2));
        payload.set_data_ptr(reinterpret_cast<unsigned char *>(data.data()));
        payload.set_data_length(number(words, 3));
        payload.set_streaming_width(std::exchange(stream, 0));
        payload.set_byte_enable_ptr(mask.empty() ? nullptr : mask.data());
        payload.set_byte_enable_length(mask.size());
        sc_time delay = ahead;
        tlm::tlm_dmi dmi;
        if (verb == "load" || verb == "peek") {
            socket->transport_dbg(payload);
        } else if (verb == "dmi") {
            std::cout << (socket->get_direct_mem_ptr(payload, dmi) ? "granted\n" : "refused\n");
        } else if (verb == "f") {
            fetch->b_transport(payload, delay);
        } else if (verb == "unanswered") {
            for (tlm::tlm_phase phase : {tlm::BEGIN_REQ, tlm::BEGIN_REQ}) {
                own->nb_transport_fw(payload, phase, delay);
            }
        } else if (payload.get_address() >= kShared) {
            own->b_transport(payload, delay);
        } else {
            socket->b_transport(payload, delay);
        }
        mask.clear();
    }

    tlm_utils::simple_initiator_socket<Initiator, kWidth> socket{"socket"};
    tlm_utils::simple_initiator_socket<Initiator, kWidth> fetch{"fetch"};
    tlm_utils::simple_initiator_socket<Initiator> own{"own"};
    std::vector<Words> script;
    std::vector<unsigned char> mask;
    std::uint64_t stream = 0;
    sc_time ahead;
};

Words split(const char *argument) {
    Words words;
    std::istringstream stream(argument);
    for (std::string word; std::getline(stream, word, ':');) {
        words.push_back(word);
    }
    return words;
}

} // namespace

int sc_main(int argc, char *argv[]) {
    std::vector<Words> script(argc - 1);
    std::transform(argv + 1, argv + argc, script.begin(), split);
    const auto setting = [&](const char *name) {
        const auto found = std::find_if(script.begin(), script.end(),
                                        [&](const Words &words) { return words[0] == name; });
        return found == script.end() ? Words{} : *found;
    };
    if (!setting("quiet").empty()) {
        setenv("SC_COPYRIGHT_MESSAGE", "DISABLE", 1);
    }
    if (!setting("resolution").empty()) {
        sc_core::sc_set_time_resolution(static_cast<double>(number(setting("resolution"), 1)),
                                        sc_core::SC_FS);
    }
    tlm::tlm_global_quantum::instance().set(nanoseconds(number(setting("quantum"), 1)));
    Initiator first("a", script);
    Initiator second("b", script);
    Bus bus("bus");
    Ram ram("ram");
    Box box("box");
    Shared shared("shared");
    for (Initiator *initiator : {&first, &second}) {
        initiator->socket.bind(bus.in);
        initiator->fetch.bind(bus.fetch);
        initiator->own.bind(shared.socket);
    }
    tlm::tlm_target_socket<kWidth> *way_in = &ram.socket;
#ifdef WITH_DERATE
    std::unique_ptr<derate::Probe<kWidth>> probe;
    if (!setting("probe").empty()) {
        probe = std::make_unique<derate::Probe<kWidth>>("probe", "sram");
        probe->out().bind(ram.socket);
        way_in = &probe->in();
    }
    if (!setting("track").empty()) {
        derate::track(setting("track")[1], "sram");
    }
#endif
    bus.out.bind(*way_in);
    bus.out.bind(box.socket);
    bus.out.bind(ram.second);
    std::unique_ptr<Registers> uart;
    if (!setting("uart").empty()) {
        uart = std::make_unique<Registers>("uart");
        bus.out.bind(uart->socket);
    }
    sc_core::sc_start();
    std::cout << "done at " << sc_core::sc_time_stamp() << '\n';
    return 0;
}
