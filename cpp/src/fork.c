/* Fork points, from which the faulty runs of a campaign start.
 *
 * At even intervals of a golden run, the simulator asks derate whether it can be forked. If so, it
 * leaves a copy of itself behind, which waits on a socket. For each run derate sends that copy the
 * folder of a channel. The copy forks a process that moves to this channel and goes on with the
 * simulation, and another that writes down how that one ends. It exits when derate closes the
 * socket. */

#include "library.h"

#include <derate/detail/channel.h>

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MAX_MAPPINGS = 16, HEXADECIMAL = 16, DECIMAL = 10 };

/* What a copy keeps of the ring that it has left. Each copy of this code in the process has its own
 * mapping of that. */
struct left_ring {
    void *mappings[MAX_MAPPINGS];
    size_t count;
    uint64_t accesses;
    uint64_t digest;
    uint32_t sources;
    uint32_t sockets_claimed;
    uint32_t announced;
    uint32_t generation;
};

static int connect_to_derate(void) {
    char path[MAX_PATH_BYTES];
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (!derate_channel_path(path, "forks") || strlen(path) >= sizeof address.sun_path) {
        return -1;
    }
    memcpy(address.sun_path, path, strlen(path));
    const int line = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (line >= 0 && connect(line, (const struct sockaddr *)&address, sizeof address) != 0) {
        close(line);
        return -1;
    }
    return line;
}

static void find_mappings(struct left_ring *left) {
    char path[MAX_PATH_BYTES];
    char *real_path = derate_channel_path(path, "ring") ? realpath(path, NULL) : NULL;
    FILE *maps = real_path == NULL ? NULL : fopen("/proc/self/maps", "re");
    char *line = NULL;
    for (size_t room = 0; maps != NULL && getline(&line, &room, maps) > 0;) {
        if (strstr(line, real_path) != NULL && left->count < MAX_MAPPINGS) {
            /* NOLINTNEXTLINE(performance-no-int-to-ptr): the kernel gives the address as text */
            left->mappings[left->count++] = (void *)(uintptr_t)strtoull(line, NULL, HEXADECIMAL);
        }
    }
    if (maps != NULL) {
        (void)fclose(maps);
    }
    free(line);
    free(real_path);
}

/* Puts a file in the place of each mapping, or with -1 plain memory. Returns zero if that fails. */
static int remap(const struct left_ring *left, int file) {
    const int flags = MAP_FIXED | (file < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED);
    size_t done = 0;
    while (done < left->count && mmap(left->mappings[done], sizeof(struct ring),
                                      PROT_READ | PROT_WRITE, flags, file, 0) != MAP_FAILED) {
        done++;
    }
    return done == left->count && done > 0;
}

/* Carries out the plan's line `u`, which gives this process a file or a folder of its own. */
static int reopen(const char *line) {
    char *rest = NULL;
    const int number = (int)strtol(line + 1, &rest, DECIMAL);
    const int flags = (int)strtol(rest, &rest, DECIMAL);
    const off_t offset = (off_t)strtoll(rest, &rest, DECIMAL);
    char path[MAX_PATH_BYTES];
    (void)snprintf(path, sizeof path, "%.*s", (int)strcspn(rest + 1, "\n"), rest + 1);
    if (number < 0) {
        return chdir(path) == 0;
    }
    const int file = open(path, flags);
    const int is_done = file >= 0 && lseek(file, offset, SEEK_SET) >= 0 &&
                        dup3(file, number, flags & O_CLOEXEC) == number;
    close(file);
    return is_done;
}

/* The ring gets its owner last, which tells derate that the run has started. */
static int move_to_channel(const struct left_ring *left) {
    char path[MAX_PATH_BYTES];
    const int file = derate_channel_path(path, "ring") ? open(path, O_RDWR | O_CLOEXEC) : -1;
    if (file < 0 || !remap(left, file)) {
        return 0;
    }
    close(file);
    struct ring *ring = derate_connection.mapped;
    ring->sources = left->sources;
    ring->sockets_claimed = left->sockets_claimed;
    ring->announced = left->announced;
    ring->accesses = left->accesses;
    ring->digest = left->digest;
    ring->generation = left->generation + 1;
    ring->turn = (uint32_t)getpid();
    derate_claim_ring();
    for (const char *line = NULL; (line = derate_next_plan_line(line)) != NULL;) {
        if (*line == 'u' && !reopen(line)) {
            return 0;
        }
    }
    __atomic_store_n(&ring->owner, getpid(), __ATOMIC_SEQ_CST);
    return 1;
}

static int create_in_channel(const char *name) {
    char path[MAX_PATH_BYTES];
    const int flags = O_WRONLY | O_CREAT | O_CLOEXEC;
    return derate_channel_path(path, name) ? open(path, flags, S_IRUSR) : -1;
}

/* Forks the process of one run, and returns only in that. Whatever the run starts and leaves behind
 * becomes our child. If there is no such process, the file `alone` spares derate the search. */
static void start_run(const struct left_ring *left) {
    const int adopts = prctl(PR_SET_CHILD_SUBREAPER, 1L, 0L, 0L, 0L) == 0;
    const pid_t run = derate_clone();
    if (run == 0) {
        if (!move_to_channel(left)) {
            _exit(EXIT_FAILURE);
        }
        return;
    }
    int status = W_EXITCODE(EXIT_FAILURE, 0);
    for (pid_t ended = 0; run > 0 && ended != run && (ended >= 0 || errno == EINTR);) {
        int own = 0;
        ended = waitpid(-1, &own, __WALL);
        status = ended == run ? own : status;
    }
    if (adopts && waitpid(-1, NULL, WNOHANG | __WALL) < 0 && errno == ECHILD) {
        (void)create_in_channel("alone");
    }
    const int file = create_in_channel("status");
    _exit(write(file, &status, sizeof status) == sizeof status ? EXIT_SUCCESS : EXIT_FAILURE);
}

/* Returns only in the process of a run. Each request is a path, padded with zeros. */
static void serve(int line, const struct left_ring *left) {
    char folder[MAX_PATH_BYTES + 1] = {0};
    (void)remap(left, -1);
    while (recv(line, folder, MAX_PATH_BYTES, MSG_WAITALL) == MAX_PATH_BYTES) {
        while (waitpid(-1, NULL, WNOHANG | __WALL) > 0) {
        }
        if (derate_clone() == 0) {
            close(line);
            setenv("DERATE_CHANNEL", folder, 1);
            start_run(left);
            return;
        }
    }
    _exit(EXIT_SUCCESS);
}

/* Whether the program has children or an interval timer, neither of which a copy would have. Our
 * own copies send no SIGCHLD, so this wait does not see them. */
static int is_tied(void) {
    siginfo_t child;
    struct itimerval timer;
    return waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT) == 0 ||
           (getitimer(ITIMER_REAL, &timer) == 0 && timerisset(&timer.it_value));
}

void derate_offer_fork(struct ring *ring) {
    const int saved_errno = errno;
    const int line = connect_to_derate();
    const struct derate_record offer = {
        .address = is_tied(), .size = (uint32_t)line, .type = DERATE_RECORD_FORK_POINT};
    if (line >= 0 && derate_ask(ring, &offer)) {
        struct left_ring left = {.sources = ring->sources,
                                 .sockets_claimed = ring->sockets_claimed,
                                 .announced = ring->announced,
                                 .generation = ring->generation,
                                 .accesses = ring->accesses,
                                 .digest = ring->digest};
        sigset_t all;
        sigset_t before;
        find_mappings(&left);
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        const pid_t copy = derate_clone();
        if (copy == 0) {
            serve(line, &left);
        } else {
            close(line);
        }
        pthread_sigmask(SIG_SETMASK, &before, NULL);
    } else if (line >= 0) {
        close(line);
    }
    errno = saved_errno;
}
