/* Makes the calls of derate.h that its arguments name, such as `w:10:0x1000:4:7`: a write at 10 ns
 * of the value 7 to 4 bytes, by the platform's addresses. */

#include <derate.h>

#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { PS_PER_NS = 1000, FIELDS = 4, THREADS = 4, EACH = 50000, BASE = 0x1000, SIZE = 4 };
enum { DAEMON_DELAY_US = 200000, BLOCK = 3000000 };

static uint32_t memory;

static void *flood(void *unused) {
    for (int count = 0; count < EACH; count++) {
        derate_access(memory, DERATE_READ, BASE, SIZE, PS_PER_NS, NULL);
    }
    return unused;
}

static void flood_from_threads(void) {
    pthread_t threads[THREADS];
    for (int index = 0; index < THREADS; index++) {
        pthread_create(&threads[index], NULL, flood, NULL);
    }
    for (int index = 0; index < THREADS; index++) {
        pthread_join(threads[index], NULL);
    }
}

static void flood_from_child(void) {
    if (fork() == 0) {
        flood(NULL);
        _exit(0);
    }
    wait(NULL);
}

static void finish_at_once(int signal) {
    (void)signal;
    /* NOLINTNEXTLINE(bugprone-signal-handler,cert-sig30-c): what a platform's own handler does */
    derate_finish(PS_PER_NS);
    _exit(0);
}

/* With the reader stopped, the ring fills, and the signal comes while the lock is held. */
static void flood_until_alarm(void) {
    const pid_t reader = getppid();
    if (fork() == 0) {
        const pid_t simulator = getppid();
        kill(reader, SIGSTOP);
        sleep(1);
        kill(simulator, SIGALRM);
        kill(reader, SIGCONT);
        _exit(0);
    }
    for (;;) {
        flood(NULL);
    }
}

/* The parent leaves, and its child goes on a little later. */
static void become_daemon(void) {
    if (fork() != 0) {
        exit(0);
    }
    usleep(DAEMON_DELAY_US);
}

/* Starts a child that never reports, and lives for so many seconds. */
static void leave_child(unsigned seconds) {
    if (fork() == 0) {
        close(STDOUT_FILENO);
        close(STDERR_FILENO);
        sleep(seconds);
        _exit(0);
    }
}

/* Prints its process id and its channel, and waits to be stopped. */
static void hang(void) {
    printf("%d %s\n", getpid(), getenv("DERATE_CHANNEL"));
    (void)fflush(stdout);
    for (;;) {
        pause();
    }
}

/* Says so on standard error and waits to be stopped, with no flush of what it has printed. */
static void stall(void) {
    (void)fputs("stalled\n", stderr);
    for (;;) {
        pause();
    }
}

/* Writes a block and reads it back, with the last byte changed by `change`. */
static void copy_block(unsigned char change) {
    static unsigned char block[BLOCK];
    for (int index = 0; index < BLOCK; index++) {
        block[index] = (unsigned char)(index / SIZE);
    }
    derate_access(memory, DERATE_WRITE, BASE + 1, BLOCK, 0, block);
    block[BLOCK - 1] ^= change;
    derate_access(memory, DERATE_READ, BASE + 1, BLOCK, PS_PER_NS, block);
}

/* A memory of one word that can be scrambled. `put` writes it, `get` reads and prints it, and
 * `peek` prints it unreported. */
static void use_word(const char *verb, const uint64_t *numbers) {
    static uint32_t stored;
    uint32_t word = strcmp(verb, "put") == 0 ? (uint32_t)numbers[1] : stored;
    if (strcmp(verb, "put") == 0) {
        derate_access(memory, DERATE_WRITE, BASE, SIZE, numbers[0] * PS_PER_NS, &word);
        derate_scramble(memory, BASE, SIZE, &word);
        stored = word;
        return;
    }
    if (strcmp(verb, "get") == 0) {
        derate_scramble(memory, BASE, SIZE, &word);
        derate_access(memory, DERATE_READ, BASE, SIZE, numbers[0] * PS_PER_NS, &word);
    }
    printf("%u\n", word);
}

/* Returns whether it knows the verb. */
static int obey_as_process(const char *verb, uint64_t number) {
    if (strcmp(verb, "threads") == 0) {
        flood_from_threads();
    } else if (strcmp(verb, "fork") == 0) {
        flood_from_child();
    } else if (strcmp(verb, "alarm") == 0) {
        (void)signal(SIGALRM, finish_at_once);
        flood_until_alarm();
    } else if (strcmp(verb, "daemon") == 0) {
        become_daemon();
    } else if (strcmp(verb, "child") == 0) {
        leave_child((unsigned)number);
    } else if (strcmp(verb, "hang") == 0) {
        hang();
    } else if (strcmp(verb, "stall") == 0) {
        stall();
    } else if (strcmp(verb, "exit") == 0) {
        exit((int)number);
    } else if (strcmp(verb, "kill") == 0) {
        (void)raise(SIGKILL);
    } else {
        return 0;
    }
    return 1;
}

static void obey(const char *verb, char *rest) {
    uint64_t numbers[FIELDS] = {0};
    for (int index = 0; index < FIELDS && *rest >= '0' && *rest <= '9'; index++) {
        numbers[index] = strtoull(rest, &rest, 0);
        rest += *rest == ':';
    }
    const uint64_t time_ps = numbers[0] * PS_PER_NS;
    const char *const kinds = "rfwl?";
    if (strlen(verb) == 1) {
        const enum derate_kind kind = (enum derate_kind)(strchr(kinds, *verb) - kinds);
        derate_access(memory, kind, numbers[1], (uint32_t)numbers[2], time_ps, &numbers[3]);
    } else if (strcmp(verb, "memory") == 0) {
        memory = derate_memory(rest);
    } else if (strcmp(verb, "task") == 0) {
        derate_task(rest);
    } else if (strcmp(verb, "mode") == 0) {
        derate_mode(rest, time_ps);
    } else if (strcmp(verb, "quantum") == 0) {
        derate_quantum(time_ps);
    } else if (strcmp(verb, "finish") == 0) {
        derate_finish(time_ps);
    } else if (strcmp(verb, "block") == 0) {
        copy_block((unsigned char)numbers[0]);
    } else if (strstr("put get peek", verb) != NULL) {
        use_word(verb, numbers);
    } else if (!obey_as_process(verb, numbers[0])) {
        abort();
    }
}

int main(int argc, char **argv) {
    memory = derate_memory(NULL);
    for (int index = 1; index < argc; index++) {
        char *rest = argv[index] + strcspn(argv[index], ":");
        if (*rest == ':') {
            *rest++ = '\0';
        }
        obey(argv[index], rest);
    }
    return puts(derate_attached() ? "attached" : "alone") < 0;
}
