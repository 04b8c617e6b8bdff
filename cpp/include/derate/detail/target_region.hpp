// A memory behind a tracked target, and the transactions that the probe makes to it by itself. It
// is not part of the stable interface.
//
// They move one word each, since many targets accept no more.

#ifndef DERATE_DETAIL_TARGET_REGION_HPP
#define DERATE_DETAIL_TARGET_REGION_HPP

#include <derate/detail/channel.h>
#include <derate/detail/records.hpp>

#include <systemc>
#include <tlm>

#include <algorithm>
#include <cstdint>
#include <functional>
#include <utility>

namespace derate {
namespace detail {

// The target's own transport functions, which no Tap sees.
struct TargetCalls {
    std::function<unsigned(Payload &)> debug;
    std::function<void(Payload &, sc_core::sc_time &)> blocking;
};

class TargetRegion {
public:
    // The most bytes in a word.
    static constexpr std::uint32_t kMaxWord = 8;

    enum class Way { kDebug, kOrdinary };

    TargetRegion(std::uint32_t source, const derate_region &region, TargetCalls calls)
        : source_(source), region_(region), calls_(std::move(calls)) {}

    const derate_region &region() const { return region_; }

    bool has_use(derate_use use) const { return (region_.uses & use) != 0; }

    // The word at this offset, as a record.
    derate_record word_at(std::uint64_t offset) const {
        const std::uint64_t size = std::min<std::uint64_t>(region_.word, region_.size - offset);
        return {0, region_.address + offset, static_cast<std::uint32_t>(size), source_, 0, 0};
    }

    // Reads or writes a word, and returns whether the target says that it has. It may throw.
    bool move(Way way, tlm::tlm_command command, const derate_record &word, void *data) const {
        // A target that throws may keep the payload, so that is never destroyed.
        static Payload &payload = *new Payload;
        payload.set_command(command);
        payload.set_address(word.address);
        payload.set_data_ptr(static_cast<unsigned char *>(data));
        payload.set_data_length(word.size);
        payload.set_streaming_width(word.size);
        payload.set_response_status(tlm::TLM_INCOMPLETE_RESPONSE);
        if (way == Way::kDebug) {
            return calls_.debug(payload) == word.size;
        }
        sc_core::sc_time delay;
        calls_.blocking(payload, delay);
        return payload.get_response_status() >= tlm::TLM_INCOMPLETE_RESPONSE;
    }

private:
    std::uint32_t source_;
    derate_region region_;
    TargetCalls calls_;
};

} // namespace detail
} // namespace derate

#endif
