// Turns the TLM transactions of one target into access records. It is not part of the stable
// interface.
//
// A Tap wraps each transport call. It notes the request before the call, and sends the access to
// the channel once the target has responded without an error. It also refuses DMI to a tracked
// memory, since accesses through a pointer would go unseen. The hooks and the Probe module both use
// it.

#ifndef DERATE_DETAIL_TAP_HPP
#define DERATE_DETAIL_TAP_HPP

#include <derate.h>
#include <derate/detail/channel.h>
#include <derate/detail/in_flight.hpp>
#include <derate/detail/phases.hpp>
#include <derate/detail/records.hpp>
#include <derate/detail/scramble.hpp>
#include <derate/detail/sweep.hpp>
#include <derate/detail/target_region.hpp>

#include <systemc>
#include <tlm>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <iostream>
#include <iterator>
#include <list>
#include <string>
#include <vector>

namespace derate {
namespace detail {

// Observes one target. Each transport method takes a `call` that performs the real transport.
class Tap {
public:
    Tap(const std::string &names, std::uint32_t flags)
        : source_(derate_channel_source(names.c_str(), flags)),
          wishes_(derate_channel_wishes(names.c_str()) & ~DERATE_WISH_DEBUG_READS),
          counts_debug_reads_((derate_channel_wishes(names.c_str()) & DERATE_WISH_DEBUG_READS) !=
                              0),
          interconnect_((flags & DERATE_SOURCE_INTERCONNECT) != 0),
          verifies_(has_option(DERATE_OPTION_VERIFY)),
          scrambles_(has_option(DERATE_OPTION_SCRAMBLE)) {
        if (has_option(DERATE_OPTION_UNBUFFERED)) {
            std::cout << std::unitbuf;
        }
    }

    bool tracked() const { return (wishes_ & DERATE_WISH_TRACK) != 0; }

    // Whether it needs to see more than the first transaction.
    bool stays() const { return tracked() || verifies_; }

    // Lets the probe reach the memories behind the target by itself.
    void connect(const TargetCalls &calls) {
        std::vector<derate_region> regions;
        const auto add = [](const derate_region *region, void *all) {
            static_cast<std::vector<derate_region> *>(all)->push_back(*region);
        };
        derate_channel_each_region(source_, add, &regions);
        for (const derate_region &region : regions) {
            Sweeper::instance().add({source_, region, calls});
            unscrambled().push_back({this, {source_, region, calls}});
        }
    }

    // For when everything at time 0 has happened.
    static void after_start() {
        scramble_contents_of(nullptr);
        Sweeper::instance().at(0);
    }

    // This is the hot path. It is inlined into its hook, and all that is rare is kept out of it.
    template <typename Call>
    __attribute__((always_inline)) void blocking(Payload &payload, sc_core::sc_time &delay,
                                                 const Call &call) {
        Transaction transaction{request_of(payload, delay), &payload, nullptr, nullptr, 0, true};
        if (!tracked()) {
            observe_untracked(transaction);
            return call();
        }
        if (newest_in_flight() != nullptr || transaction.request.time_ps >= next_sweep_ps() ||
            scrambles_) {
            prepare(transaction);
        }
        const Flight flight(transaction);
        call();
        if (transaction.number == 0 && transaction.scrambled == nullptr) {
            return complete(transaction.request, payload, payload.get_data_ptr());
        }
        if (transaction.number != 0) {
            transaction.request.time_ps =
                std::max(transaction.request.time_ps, time_after(sc_core::SC_ZERO_TIME));
        }
        end(transaction, true);
    }

    // A transaction counts once, when its response begins. That may be on the backward path.
    template <typename Phase, typename Call>
    tlm::tlm_sync_enum forward(Payload &payload, Phase &phase, sc_core::sc_time &delay, Call call) {
        const Stage stage = stage_of(phase);
        const bool is_followed = before_forward(payload, stage, delay);
        const tlm::tlm_sync_enum status = call();
        if (!is_followed) {
            return status;
        }
        if (status == tlm::TLM_COMPLETED ||
            (status == tlm::TLM_UPDATED && stage_of(phase) == Stage::kBeginResponse)) {
            respond(find_pending(this, payload), delay, true);
        } else {
            respond_if_answered(find_pending(this, payload), delay);
        }
        return status;
    }

    // A payload may be pending at several targets along its route. The response comes first from
    // the one that received it last.
    static void backward(Payload &payload, Stage stage, const sc_core::sc_time &delay) {
        if (stage == Stage::kBeginResponse) {
            respond(find_pending(nullptr, payload), delay, true);
        } else if (stage == Stage::kUnknown) {
            respond_if_answered(find_pending(nullptr, payload), delay);
        }
    }

    // A debug read that does not count gets scrambled data, like any read that is not recorded.
    template <typename Call> unsigned debug(Payload &payload, Call call) {
        if (!tracked()) {
            return call();
        }
        const bool counts = payload.is_read() && counts_debug_reads_ && !is_probing();
        if (payload.is_read() && !counts && !is_probing()) {
            send_note(DERATE_RECORD_DEBUG_READ, source_);
            return call();
        }
        Transaction transaction{
            request_of(payload, sc_core::SC_ZERO_TIME), &payload, nullptr, nullptr, 0, true};
        derate_record &request = transaction.request;
        const bool writes = payload.is_write();
        request.type = writes ? DERATE_LOAD : DERATE_READ;
        scramble(transaction, 0);
        const Flight flight(transaction);
        const unsigned moved = call();
        request.size = std::min(moved, request.size);
        unscramble(transaction);
        if ((writes || counts) && request.size > 0) {
            announce_in_flight(&transaction);
            derate_channel_access(&request, payload.get_data_ptr());
        }
        return moved;
    }

    // Handles a request for DMI. A pointer that an interconnect makes up itself might lead into a
    // tracked memory. So an interconnect's grant is allowed only if another target granted it
    // during this call.
    template <typename Call> bool direct(tlm::tlm_dmi &dmi, Call call) {
        static std::uint64_t grants = 0;
        const std::uint64_t before = grants;
        if (!refuses_dmi()) {
            if (!call()) {
                return false;
            }
            if (tracked() || !interconnect_ || grants != before) {
                ++grants;
                send_note(DERATE_RECORD_DMI_GRANTED, source_);
                return true;
            }
        }
        report_dmi_refusal();
        report_dmi_request();
        dmi.init();
        return false;
    }

private:
    // The most non-blocking transactions that are followed at once.
    static constexpr std::size_t kMaxPending = 1024;

    // Keeps a transaction in flight for as long as a call lasts, even if its process is killed.
    class Flight {
    public:
        explicit Flight(Transaction &transaction) : transaction_(transaction) {
            enter_flight(transaction);
        }
        Flight(const Flight &) = delete;
        Flight &operator=(const Flight &) = delete;
        __attribute__((always_inline)) ~Flight() {
            if (transaction_.number != 0 || transaction_.scrambled != nullptr) {
                cut_short(transaction_);
            }
            leave_flight(transaction_);
        }

    private:
        __attribute__((noinline)) static void cut_short(Transaction &transaction) {
            unscramble(transaction);
            abandon(transaction);
        }

        Transaction &transaction_;
    };

    struct Pending {
        Tap *tap;
        Transaction transaction;
        // Whether it has had TLM's own BEGIN_REQ, so that BEGIN_RESP will follow.
        bool has_known_phases;
    };

    // The newest comes first.
    static std::list<Pending> &pending() {
        static std::list<Pending> &all = *new std::list<Pending>;
        return all;
    }

    using PendingAt = std::list<Pending>::iterator;

    static PendingAt find_pending(const Tap *tap, const Payload &payload) {
        return std::find_if(pending().begin(), pending().end(), [&](const Pending &one) {
            return one.transaction.payload == &payload && (tap == nullptr || one.tap == tap);
        });
    }

    struct TappedRegion {
        const Tap *tap;
        TargetRegion region;
    };

    // The regions whose initial contents are still plain.
    static std::list<TappedRegion> &unscrambled() {
        static std::list<TappedRegion> all;
        return all;
    }

    // Scrambles the initial contents behind one tap, or behind all if that is null.
    static void scramble_contents_of(const Tap *tap) {
        std::vector<TargetRegion> regions;
        unscrambled().remove_if([&](const TappedRegion &one) {
            const bool is_due = tap == nullptr || one.tap == tap;
            if (is_due) {
                regions.push_back(one.region);
            }
            return is_due;
        });
        std::for_each(regions.begin(), regions.end(), scramble_contents);
    }

    bool refuses_dmi() const { return tracked() && (wishes_ & DERATE_WISH_DMI) == 0; }

    void report_dmi_refusal() {
        if (!refused_) {
            refused_ = true;
            send_note(DERATE_RECORD_DMI_REFUSED, source_);
        }
    }

    // Some processors park when they get no pointer. Only a thread can be such a processor.
    void report_dmi_request() const {
        const sc_core::sc_process_b *process = sc_core::sc_get_current_process_b();
        const bool is_thread = process != nullptr && sc_core::sc_is_running() &&
                               process->proc_kind() != sc_core::SC_METHOD_PROC_;
        const std::uint64_t has_accessed = announced_processes().count(number_of(process));
        derate_channel_note({time_after(sc_core::SC_ZERO_TIME), has_accessed, 0, source_,
                             is_thread ? current_process() : 0, DERATE_RECORD_DMI_ASKED},
                            nullptr);
    }

    // Must be called before the transport call, since a target may change the payload's address.
    __attribute__((always_inline)) derate_record request_of(const Payload &payload,
                                                            const sc_core::sc_time &delay) const {
        const std::uint32_t type = payload.is_write() ? DERATE_WRITE : DERATE_READ;
        const std::uint32_t process =
            tracked() ? current_process() : number_of(sc_core::sc_get_current_process_b());
        return {time_after(delay),
                payload.get_address(),
                payload.get_data_length(),
                source_,
                process,
                type};
    }

    // Reports, once, that a target which is not tracked has traffic. If runs are compared, its
    // accesses are part of what the program does, unless they come from behind a tracked socket.
    __attribute__((noinline)) void observe_untracked(const Transaction &transaction) {
        if (!busy_) {
            busy_ = true;
            send_note(static_cast<derate_record_type>(DERATE_READ), source_);
        }
        const Payload &payload = *transaction.payload;
        const Transaction *outer = newest_in_flight();
        while (outer != nullptr && !encloses(*outer, transaction)) {
            outer = outer->older;
        }
        if (verifies_ && outer == nullptr && !is_probing()) {
            send_enabled_bytes(transaction.request, payload,
                               payload.is_write() ? payload.get_data_ptr() : nullptr);
        }
    }

    // Does all that a transaction may need before it begins.
    __attribute__((noinline)) void prepare(Transaction &transaction) const {
        if (scrambles_ && !unscrambled().empty()) {
            scramble_contents_of(this);
        }
        const bool is_alone = newest_in_flight() == nullptr;
        const bool overlaps = announce_in_flight(&transaction);
        if ((is_alone || overlaps) && transaction.request.time_ps >= next_sweep_ps() &&
            !Sweeper::is_starting()) {
            Sweeper::instance().at(transaction.request.time_ps);
        }
        transaction.number = overlaps ? derate_channel_announce(transaction.request) : 0;
        scramble(transaction, transaction.payload->get_streaming_width());
    }

    void scramble(Transaction &transaction, std::uint32_t width) const {
        if (scrambles_ && ScrambledData::is_needed(transaction.request, *transaction.payload)) {
            transaction.scrambled =
                new ScrambledData(transaction.request, width, *transaction.payload);
        }
    }

    // Gives the payload the initiator's data back.
    static void unscramble(Transaction &transaction) {
        if (transaction.scrambled != nullptr) {
            transaction.scrambled->give_back(*transaction.payload);
            forget_scrambled(transaction);
        }
    }

    static void forget_scrambled(Transaction &transaction) {
        delete transaction.scrambled;
        transaction.scrambled = nullptr;
    }

    static void send_number(derate_record_type type, const Transaction &transaction) {
        if (transaction.number != 0) {
            derate_channel_note({0, transaction.number, 0, 0, 0, static_cast<std::uint32_t>(type)},
                                nullptr);
        }
    }

    // Ends a transaction that was not answered.
    static void abandon(Transaction &transaction) {
        send_number(DERATE_RECORD_ENDING, transaction);
        send_number(DERATE_RECORD_ENDED, transaction);
        transaction.number = 0;
    }

    // Ends one that was. `has_data` tells whether the payload's data is final.
    __attribute__((noinline)) void end(Transaction &transaction, bool has_data) {
        Payload &payload = *transaction.payload;
        unscramble(transaction);
        send_number(DERATE_RECORD_ENDING, transaction);
        complete(transaction.request, payload, has_data ? payload.get_data_ptr() : nullptr);
        send_number(DERATE_RECORD_ENDED, transaction);
        transaction.number = 0;
    }

    // Returns whether the call belongs to a transaction that is pending.
    __attribute__((noinline)) bool before_forward(Payload &payload, Stage stage,
                                                  const sc_core::sc_time &delay) {
        const Transaction transaction{
            request_of(payload, delay), &payload, nullptr, nullptr, 0, false};
        const bool is_new =
            stage == Stage::kBeginRequest || (stage == Stage::kUnknown && !has_status(payload));
        if (!tracked()) {
            if (is_new || !busy_) {
                observe_untracked(transaction);
            }
            return false;
        }
        const auto known = find_pending(this, payload);
        const bool is_pending = known != pending().end();
        if (stage == Stage::kEndResponse) {
            respond(known, delay, true);
            return false;
        }
        if (is_pending && stage == Stage::kBeginRequest && known->has_known_phases) {
            // Its last response took a path that we cannot see.
            drop_unanswered(known);
        } else if (is_pending) {
            known->has_known_phases = known->has_known_phases || stage == Stage::kBeginRequest;
            return true;
        } else if (!is_new) {
            // An unknown phase after the response may be a further beat, or a request whose status
            // was not reset. To count a read too many is safe, and the audit finds a lost write.
            if (stage == Stage::kUnknown && payload.is_read()) {
                announce_in_flight();
                complete(transaction.request, payload, nullptr);
            }
            return false;
        }
        begin_pending({this, transaction, stage == Stage::kBeginRequest});
        return true;
    }

    void begin_pending(Pending one) const {
        if (pending().size() >= kMaxPending) {
            drop_unanswered(std::prev(pending().end()));
        }
        prepare(one.transaction);
        pending().push_front(one);
        enter_flight(pending().front().transaction);
    }

    // The payload may be gone, or have new contents.
    static void drop_unanswered(PendingAt one) {
        send_note(DERATE_RECORD_UNANSWERED, one->tap->source_);
        forget_scrambled(one->transaction);
        abandon(one->transaction);
        leave_flight(one->transaction);
        pending().erase(one);
    }

    static bool has_status(const Payload &payload) {
        return payload.get_response_status() != tlm::TLM_INCOMPLETE_RESPONSE;
    }

    // In a protocol with phases of its own, the status is the only sign of a response. The data of
    // a read may yet be incomplete.
    static void respond_if_answered(PendingAt one, const sc_core::sc_time &delay) {
        if (one == pending().end()) {
            return;
        }
        const Transaction &transaction = one->transaction;
        if (!one->has_known_phases && has_status(*transaction.payload)) {
            respond(one, delay, transaction.payload->is_write());
        } else if (transaction.scrambled != nullptr) {
            // Some initiators take the data before the response.
            transaction.scrambled->deliver();
        }
    }

    static void respond(PendingAt one, const sc_core::sc_time &delay, bool has_data) {
        if (one != pending().end()) {
            one->transaction.request.time_ps = time_after(delay);
            one->tap->end(one->transaction, has_data);
            leave_flight(one->transaction);
            pending().erase(one);
        }
    }

    __attribute__((always_inline)) void complete(const derate_record &request, Payload &payload,
                                                 const unsigned char *data) {
        const bool plain = wishes_ == DERATE_WISH_TRACK && payload.is_response_ok() &&
                           payload.get_byte_enable_ptr() == nullptr &&
                           request.size - 1 < payload.get_streaming_width() &&
                           payload.get_command() != tlm::TLM_IGNORE_COMMAND &&
                           (!payload.is_dmi_allowed() || refused_);
        if (!plain) {
            return complete_slow(request, payload, data);
        }
        payload.set_dmi_allowed(false);
        derate_channel_access(&request, data);
    }

    // Handles every case that complete() does not. Some targets never set a response status, so
    // only an explicit error means that no access happened.
    __attribute__((noinline)) void complete_slow(const derate_record &request, Payload &payload,
                                                 const unsigned char *data) {
        if (refuses_dmi() && payload.is_dmi_allowed()) {
            report_dmi_refusal();
            payload.set_dmi_allowed(false);
        }
        if (payload.get_response_status() < tlm::TLM_INCOMPLETE_RESPONSE) {
            send_note(DERATE_RECORD_FAILED, source_);
        } else if (payload.get_command() != tlm::TLM_IGNORE_COMMAND) {
            send_enabled_bytes(request, payload, data);
        }
    }

    // Sends one access for each contiguous group of enabled bytes in each beat.
    static void send_enabled_bytes(const derate_record &request, const Payload &payload,
                                   const unsigned char *data) {
        const bool masked =
            payload.get_byte_enable_ptr() != nullptr && payload.get_byte_enable_length() > 0;
        const unsigned given = payload.get_streaming_width();
        const unsigned width = given == 0 ? request.size : given;
        const auto enabled = [&](unsigned index) {
            return !masked ||
                   payload.get_byte_enable_ptr()[index % payload.get_byte_enable_length()] !=
                       TLM_BYTE_DISABLED;
        };
        for (unsigned start = 0, end = 0; start < request.size; start = end) {
            end = start + 1;
            if (!enabled(start)) {
                continue;
            }
            while (end < request.size && end % width != 0 && enabled(end)) {
                ++end;
            }
            derate_record run = request;
            run.address += start % width;
            run.size = end - start;
            derate_channel_access(&run, data == nullptr ? nullptr : data + start);
        }
    }

    std::uint32_t source_;
    std::uint32_t wishes_;
    bool counts_debug_reads_;
    bool interconnect_;
    bool verifies_;
    bool scrambles_;
    bool busy_ = false;
    bool refused_ = false;
};

} // namespace detail
} // namespace derate

#endif
