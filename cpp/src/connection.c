/* Maps the ring, and decides which process may write to it.
 *
 * The first process that connects owns the ring. A fork copies the simulated memory, so only one of
 * the two sides can go on being recorded: the one that reports first. That is the child of a
 * daemon, and the parent of a helper. If the other side makes accesses too, derate is told that
 * they are lost. */

#include "library.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

enum { PAUSE_US = 100, PID_BITS = 32 };

struct connection derate_connection;

static struct {
    pthread_once_t once;
    char ring_path[MAX_PATH_BYTES];
    /* The ring's `turn` at the last fork. */
    uint64_t turn;
    uint32_t generation;
    int is_rejected;
} own = {.once = PTHREAD_ONCE_INIT};

int derate_channel_path(char *path, const char *name) {
    const char *folder = getenv("DERATE_CHANNEL");
    return folder != NULL && snprintf(path, MAX_PATH_BYTES, "%s/%s", folder, name) < MAX_PATH_BYTES;
}

static int is_ours(uint64_t turn) { return (uint32_t)turn == (uint32_t)getpid(); }

/* Runs before a fork, and again in the child, since another thread may have reported in between. */
static void leave_undecided(void) {
    struct ring *ring = derate_connection.mapped;
    if (ring != NULL) {
        const uint64_t turn = __atomic_load_n(&ring->turn, __ATOMIC_SEQ_CST);
        own.turn = is_ours(turn) ? turn : own.turn;
        __atomic_store_n(&derate_connection.ring, NULL, __ATOMIC_SEQ_CST);
    }
}

#ifdef __GLIBC__
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the C library's names */
extern void *__dso_handle __attribute__((visibility("hidden")));
int __cxa_atexit(void (*handler)(void *, int), void *context, void *library);
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void note_exit_status(void *unused, int status) {
    (void)unused;
    struct ring *ring = derate_connection.mapped;
    if (ring != NULL && is_ours(__atomic_load_n(&ring->turn, __ATOMIC_SEQ_CST))) {
        ring->exit_status = (unsigned char)status;
    }
}

/* A script or a pipe may hide the simulator's exit status. glibc passes it to these handlers. It
 * does so for on_exit() too, but would call that one even after its library was unloaded. */
static void watch_exit_status(void) { __cxa_atexit(note_exit_status, NULL, &__dso_handle); }
#else
static void watch_exit_status(void) {}
#endif

static void connect_once(void) {
    char *path = own.ring_path;
    const int file = derate_channel_path(path, "ring") ? open(path, O_RDWR | O_CLOEXEC) : -1;
    if (file < 0) {
        return;
    }
    struct ring *ring = mmap(NULL, sizeof *ring, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    if (ring == MAP_FAILED || ring->version != RING_VERSION) {
        return;
    }
    int32_t owner = 0;
    if (!__atomic_compare_exchange_n(&ring->owner, &owner, getpid(), 0, __ATOMIC_SEQ_CST,
                                     __ATOMIC_SEQ_CST) &&
        owner != getpid()) {
        __atomic_add_fetch(&ring->rejected_writers, 1, __ATOMIC_SEQ_CST);
        return;
    }
    uint64_t none = 0;
    __atomic_compare_exchange_n(&ring->turn, &none, (uint32_t)getpid(), 0, __ATOMIC_SEQ_CST,
                                __ATOMIC_SEQ_CST);
    derate_read_plan();
    derate_connection.mapped = ring;
    derate_connection.ring = ring;
    pthread_atfork(leave_undecided, NULL, leave_undecided);
    watch_exit_status();
    if ((derate_connection.options & DERATE_OPTION_UNBUFFERED) != 0) {
        (void)setvbuf(stdout, NULL, _IONBF, 0);
    }
}

struct ring *derate_mapped_ring(void) {
    pthread_once(&own.once, connect_once);
    return derate_connection.mapped;
}

/* In a forked run, each copy of this code finds its ring replaced, and takes up the new channel. */
static void follow_fork(const struct ring *ring) {
    if (ring != NULL && ring->generation != own.generation) {
        own.generation = ring->generation;
        (void)derate_channel_path(own.ring_path, "ring");
        derate_read_plan();
        derate_renew_watches();
    }
}

struct ring *derate_claim_ring(void) {
    struct ring *ring = derate_mapped_ring();
    follow_fork(ring);
    if (ring == NULL || derate_connection.ring != NULL || own.is_rejected) {
        return derate_connection.ring;
    }
    uint64_t turn = own.turn;
    const uint64_t next = ((turn >> PID_BITS) + 1) << PID_BITS | (uint32_t)getpid();
    /* Another thread, or another copy of this code, may have won for this process already. */
    if (__atomic_compare_exchange_n(&ring->turn, &turn, next, 0, __ATOMIC_SEQ_CST,
                                    __ATOMIC_SEQ_CST) ||
        is_ours(turn)) {
        __atomic_store_n(&ring->owner, getpid(), __ATOMIC_SEQ_CST);
        __atomic_store_n(&derate_connection.ring, ring, __ATOMIC_SEQ_CST);
    }
    return derate_connection.ring;
}

void derate_note_rejection(void) {
    struct ring *ring = derate_connection.mapped;
    if (ring != NULL && __atomic_exchange_n(&own.is_rejected, 1, __ATOMIC_SEQ_CST) == 0) {
        __atomic_add_fetch(&ring->rejected_writers, 1, __ATOMIC_SEQ_CST);
    }
}

/* A script may hide that the simulator was killed, so a normal exit leaves this mark. */
__attribute__((destructor)) void derate_note_finished(void) {
    struct ring *ring = derate_connection.mapped;
    const uint64_t turn = ring == NULL ? 0 : __atomic_load_n(&ring->turn, __ATOMIC_SEQ_CST);
    if (ring != NULL && is_ours(turn)) {
        __atomic_store_n(&ring->finished_turn, turn, __ATOMIC_SEQ_CST);
    }
}

int derate_channel_is_writer(void) { return derate_connection.ring != NULL; }

/* derate holds a file lock on the ring while it runs. We test that lock, because derate's process
 * id would mean nothing inside a container. */
static int reader_has_gone(void) {
    const int file = open(own.ring_path, O_RDONLY | O_CLOEXEC);
    if (file < 0) {
        return errno == ENOENT;
    }
    const int unlocked = flock(file, LOCK_SH | LOCK_NB) == 0;
    close(file);
    return unlocked;
}

int derate_pause_briefly(void) {
    const int saved_errno = errno;
    usleep(PAUSE_US);
    if (reader_has_gone()) {
        derate_connection.ring = NULL;
        derate_connection.mapped = NULL;
    }
    errno = saved_errno;
    return derate_connection.mapped != NULL;
}
