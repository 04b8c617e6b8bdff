// The probe's part in a scrambled run, which `derate attach --verify` makes. It is not part of the
// stable interface.
//
// A target gets scrambled data to store, and the key is taken off whatever is read from it.
// The initial contents are usually loaded past the socket, so they are scrambled in place before
// the first transaction.

#ifndef DERATE_DETAIL_SCRAMBLE_HPP
#define DERATE_DETAIL_SCRAMBLE_HPP

#include <derate/detail/channel.h>
#include <derate/detail/records.hpp>
#include <derate/detail/target_region.hpp>

#include <systemc>
#include <tlm>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <iostream>
#include <vector>

namespace derate {
namespace detail {

inline bool has_option(derate_option option) { return (derate_channel_options() & option) != 0; }

// Tells derate what is printed while a target has scrambled data, since many targets log their
// data.
class PrintedRange {
public:
    PrintedRange() : start_(position()) {}

    // Only a line that shows this data counts as a log of it. With no data, every line does.
    void report(const unsigned char *data, std::uint32_t size) const {
        std::uint32_t shown = 0;
        size = std::min<std::uint32_t>(size, sizeof shown);
        std::copy_n(data, size, reinterpret_cast<unsigned char *>(&shown));
        const std::array<std::uint64_t, 2> end = position();
        for (std::uint32_t stream = 0; stream < end.size(); ++stream) {
            if (end[stream] > start_[stream]) {
                derate_channel_note(
                    {start_[stream], end[stream], shown, stream, size, DERATE_RECORD_PRINTED},
                    nullptr);
            }
        }
    }

private:
    static std::array<std::uint64_t, 2> position() {
        if (!has_option(DERATE_OPTION_PRINTED)) {
            return {{0, 0}};
        }
        std::cout.flush();
        std::clog.flush();
        return {{derate_channel_printed(0), derate_channel_printed(1)}};
    }

    std::array<std::uint64_t, 2> start_;
};

// The data that a scrambled memory sees in place of the initiator's, which may be constant or in
// use. It lives as long as the transaction.
class ScrambledData {
public:
    // Whether a transaction touches a memory that is scrambled.
    static bool is_needed(const derate_record &request, const Payload &payload) {
        return payload.get_data_ptr() != nullptr &&
               derate_channel_scramble(&request, nullptr, 0) != 0;
    }

    // A read's buffer gets the key too, so that the bytes which the target leaves come back as they
    // were. `width` is the bytes in each beat.
    ScrambledData(const derate_record &request, std::uint32_t width, Payload &payload)
        : request_(request), width_(width == 0 ? request.size : width),
          plain_(payload.get_data_ptr()), copy_(plain_, plain_ + request.size) {
        apply(copy_.data(), request.type == DERATE_READ ? DERATE_STEP_DECODE : DERATE_STEP_ENCODE);
        payload.set_data_ptr(copy_.data());
    }

    // Gives the initiator what the target has read so far.
    void deliver() const {
        if (request_.type == DERATE_READ) {
            std::copy(copy_.begin(), copy_.end(), plain_);
            apply(plain_, DERATE_STEP_DECODE);
        }
    }

    // For when the target has answered.
    void give_back(Payload &payload) const {
        printed_.report(copy_.data(), request_.size);
        deliver();
        payload.set_data_ptr(plain_);
    }

private:
    void apply(unsigned char *data, derate_step step) const {
        for (std::uint32_t done = 0; done < request_.size; done += width_) {
            derate_record beat = request_;
            beat.size = std::min(width_, request_.size - done);
            derate_channel_scramble(&beat, data + done, step);
        }
    }

    derate_record request_;
    std::uint32_t width_;
    unsigned char *plain_;
    std::vector<unsigned char> copy_;
    PrintedRange printed_;
};

// Scrambles one word in place, if the target lets it be changed. The control run makes the same
// transactions, so the test of that does not use the key.
inline bool scramble_word(const TargetRegion &region, TargetRegion::Way way,
                          const derate_record &word) {
    // A target that throws may keep the data's address.
    static std::uint64_t data = 0;
    const auto move = [&](tlm::tlm_command command, std::uint64_t value) {
        data = value;
        return region.move(way, command, word, &data);
    };
    if (!move(tlm::TLM_READ_COMMAND, 0)) {
        return false;
    }
    std::uint64_t stored = data;
    const std::uint64_t inverted = ~stored;
    const bool changes = move(tlm::TLM_WRITE_COMMAND, inverted) &&
                         move(tlm::TLM_READ_COMMAND, stored) &&
                         std::memcmp(&data, &inverted, word.size) == 0;
    if (changes) {
        derate_channel_scramble(&word, &stored, DERATE_STEP_ENCODE | DERATE_STEP_MARK);
    }
    move(tlm::TLM_WRITE_COMMAND, stored);
    return changes;
}

// Scrambles a memory's initial contents, unless that has been done through another of its sockets.
inline void scramble_contents(const TargetRegion &region) {
    if (!region.has_use(DERATE_USE_SCRAMBLE) ||
        derate_channel_begin_scrambling(&region.region()) == 0) {
        return;
    }
    const PrintedRange printed;
    const bool by_debug = region.has_use(DERATE_USE_DEBUG);
    const bool by_ordinary = region.has_use(DERATE_USE_TRANSACTIONS);
    const std::uint64_t size = by_debug || by_ordinary ? region.region().size : 0;
    is_probing() = true;
    derate_channel_skip_waits(1);
    try {
        for (std::uint64_t offset = 0; offset < size; offset += region.region().word) {
            const derate_record word = region.word_at(offset);
            if (!(by_debug && scramble_word(region, TargetRegion::Way::kDebug, word)) &&
                by_ordinary) {
                scramble_word(region, TargetRegion::Way::kOrdinary, word);
            }
        }
    } catch (const sc_core::sc_report &) {
        // The target waits for an event, or reports an error. The rest stays plain.
    }
    derate_channel_skip_waits(0);
    is_probing() = false;
    printed.report(nullptr, 0);
}

} // namespace detail
} // namespace derate

#endif
