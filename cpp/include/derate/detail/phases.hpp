// What the phase of a non-blocking call means for the probe. It is not part of the stable
// interface.
//
// A protocol may add phases to those of TLM, or have a type of its own for them. We cannot know
// what those mean, so such a transaction is followed by its payload's response status.

#ifndef DERATE_DETAIL_PHASES_HPP
#define DERATE_DETAIL_PHASES_HPP

#include <tlm>

namespace derate {
namespace detail {

enum class Stage { kBeginRequest, kEndRequest, kBeginResponse, kEndResponse, kUnknown };

inline Stage stage_of(const tlm::tlm_phase &phase) {
    switch (phase) {
    case tlm::BEGIN_REQ:
        return Stage::kBeginRequest;
    case tlm::END_REQ:
        return Stage::kEndRequest;
    case tlm::BEGIN_RESP:
        return Stage::kBeginResponse;
    case tlm::END_RESP:
        return Stage::kEndResponse;
    default:
        return Stage::kUnknown;
    }
}

template <typename Phase> Stage stage_of(const Phase & /*phase*/) { return Stage::kUnknown; }

// Stands for a protocol's own type of phase. The hooks only pass on references to it.
struct OwnPhase {};

} // namespace detail
} // namespace derate

#endif
