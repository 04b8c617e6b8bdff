// A task that reads one byte, which should be 0, and meets each wrong bit in a way of its own.

#include <chrono>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <thread>

#include <unistd.h>

#include <derate/ip.hpp>

namespace {

namespace ip = derate::ip;

constexpr int kDawdleMs = 10;
constexpr std::uint8_t kSleeps = 8;

class Fragile : public ip::Task {
public:
    explicit Fragile(ip::Setup &setup)
        : input_(setup.input("input")), output_(setup.output("output")),
          manner_(setup.text("manner", "")) {
        // Of derate's processes, only a worker leads a group.
        if (manner_ == "unlicensed" && getpgrp() == getpid()) {
            throw std::runtime_error("no licence is left");
        }
    }

    bool gather(ip::Step &step) override {
        if (step.index() > 0) {
            return false;
        }
        step.read(input_, 0, 1);
        step.compute(1);
        return true;
    }

    void scatter(ip::Step &step, const std::uint8_t *data, std::size_t /*size*/) override {
        if (*data != 0) {
            misbehave(*data);
        }
        const std::uint8_t result = *data & 0x30U;
        step.write(output_, 0, &result, 1);
    }

    std::optional<std::string> save() override { return ""; }

    void restore(std::string_view /*state*/) override {}

private:
    void misbehave(std::uint8_t byte) const {
        if (manner_ == "slow") {
            std::this_thread::sleep_for(std::chrono::milliseconds(kDawdleMs));
        } else if (manner_ == "unlucky" && !std::ifstream("killed")) {
            std::ofstream("killed").close();
            std::raise(SIGKILL);
        } else if (manner_ == "fatal" || (manner_ == "crashes" && byte <= 2)) {
            end_or_stall(byte);
        }
    }

    static void end_or_stall(std::uint8_t byte) {
        if (byte == 1) {
            std::raise(SIGSEGV);
        } else if (byte == 2) {
            std::_Exit(0);
        } else if (byte == 4) {
            for (volatile bool spinning = true; spinning;) {
            }
        } else if (byte == kSleeps) {
            fork();
            std::ofstream("sleepers", std::ios::app) << getpid() << '\n';
            for (;;) {
                pause();
            }
        }
    }

    ip::Area input_;
    ip::Area output_;
    std::string manner_;
};

} // namespace

DERATE_MODEL(fragile, Fragile);
