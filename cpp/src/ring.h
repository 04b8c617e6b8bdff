/* The layout of the file `ring`, which the simulator and derate both map. src/bridge/ring.rs is the
 * other end.
 *
 * It is a ring buffer of records. The simulator writes at its head, and waits while it is full.
 * derate reads at its tail. No record is lost, however the simulator ends.
 *
 * Users' programs link this code in, so no field of version 1 may ever move. A program that is
 * older than a field leaves it zero. One process may hold several copies of the code, so all state
 * that the copies share lies here. */

#ifndef DERATE_RING_H
#define DERATE_RING_H

#include <derate/detail/channel.h>

#include <stddef.h>
#include <stdint.h>

enum { RING_VERSION = 1, RING_CAPACITY = 1 << 16, CACHE_LINE = 64 };

/* The head and the tail have a cache line each, because different processes write them. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding) */
struct ring {
    uint32_t version;
    /* The id of the one process that may write records. */
    int32_t owner;
    /* How many other processes have tried to. */
    uint32_t rejected_writers;
    /* The number of sources registered so far. */
    uint32_t sources;
    uint32_t sockets_claimed;
    /* derate's answer to a request for a probe. */
    uint32_t answer;
    /* The owner's id, and above it the number of times that a fork has been decided. */
    uint64_t turn;
    /* The `turn` of the last owner that has exited or called derate_finish(). */
    uint64_t finished_turn;
    /* The time given to derate_finish() while a fork was undecided. */
    uint64_t finish_ps;
    /* The number of transactions that have been announced. */
    uint32_t announced;
    /* Not zero while a probe makes transactions that must take no simulated time. */
    uint32_t skips_waits;
    /* What the owner has given to exit(), where the C library tells that. */
    int32_t exit_status;
    /* Changes when a forked process moves to another ring, at the same address. */
    uint32_t generation;
    /* The number of records written so far. `tail` is the number read. */
    _Alignas(CACHE_LINE) uint64_t head;
    /* The head may advance to here before the writer has to read the tail again. */
    uint64_t limit;
    uint32_t lock;
    /* For fault injection: the number of accesses, the digest of the outputs, the number of reads
     * that were corrupted, and a bit for each faulty byte that has been overwritten. */
    _Alignas(sizeof(uint64_t)) uint64_t accesses;
    uint64_t digest;
    uint64_t applied;
    uint64_t overwritten;
    _Alignas(CACHE_LINE) uint64_t tail;
    /* Twice the number of questions that derate has answered, plus its last answer. */
    uint64_t replies;
    /* Unless this is zero, each access from this time on is followed by a question. */
    uint64_t question_ps;
    _Alignas(CACHE_LINE) struct derate_record records[RING_CAPACITY];
};

/* src/bridge/ring.rs maps the same bytes. */
DERATE_ASSERT_LAYOUT(offsetof(struct ring, version) == 0);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, owner) == 4);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, rejected_writers) == 8);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, sources) == 12);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, sockets_claimed) == 16);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, answer) == 20);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, turn) == 24);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, finished_turn) == 32);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, finish_ps) == 40);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, exit_status) == 56);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, generation) == 60);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, head) == 64);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, limit) == 72);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, lock) == 80);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, accesses) == 88);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, digest) == 96);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, applied) == 104);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, overwritten) == 112);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, tail) == 128);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, replies) == 136);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, question_ps) == 144);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, records) == 192);
DERATE_ASSERT_LAYOUT(sizeof(struct ring) == 192 + 65536 * 32);

#endif
