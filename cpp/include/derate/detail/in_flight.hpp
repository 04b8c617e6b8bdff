// The transactions that tracked targets have received and not yet answered. It is not part of the
// stable interface.
//
// A target may do its work at any moment between a request and its response. A transaction that is
// alone is reported once, when it has ended. As soon as two are in flight together, both are
// announced to derate, which then works out the orders in which they may have taken effect.

#ifndef DERATE_DETAIL_IN_FLIGHT_HPP
#define DERATE_DETAIL_IN_FLIGHT_HPP

#include <derate/detail/channel.h>
#include <derate/detail/records.hpp>

#include <cstdint>

namespace derate {
namespace detail {

class ScrambledData;

struct Transaction {
    derate_record request;
    Payload *payload;
    // Present if the target sees other data than the initiator. Its owner is the Tap.
    ScrambledData *scrambled;
    // The one in flight that began before it.
    Transaction *older;
    // Its number, once it has been announced.
    std::uint32_t number;
    bool is_blocking;
};

inline Transaction *&newest_in_flight() {
    static Transaction *newest = nullptr;
    return newest;
}

inline void enter_flight(Transaction &transaction) {
    transaction.older = newest_in_flight();
    newest_in_flight() = &transaction;
}

inline void leave_flight(const Transaction &transaction) {
    Transaction **link = &newest_in_flight();
    while (*link != &transaction) {
        link = &(*link)->older;
    }
    *link = transaction.older;
}

// Whether `outer` is the same transaction at an earlier socket, or has called for `inner`.
inline bool encloses(const Transaction &outer, const Transaction &inner) {
    return outer.payload == inner.payload ||
           (outer.is_blocking && outer.request.process == inner.request.process);
}

// Announces each transaction in flight that does not enclose `inner`, or each if that is null.
// Returns whether there is any.
inline bool announce_in_flight(const Transaction *inner = nullptr) {
    bool any = false;
    for (Transaction *other = newest_in_flight(); other != nullptr; other = other->older) {
        if (inner == nullptr || !encloses(*other, *inner)) {
            any = true;
            other->number =
                other->number != 0 ? other->number : derate_channel_announce(other->request);
        }
    }
    return any;
}

} // namespace detail
} // namespace derate

#endif
