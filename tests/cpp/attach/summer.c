/* A simulator on the C interface that sums up a table in its memory, and prints each sum. Its
 * arguments name what else it does, most of which makes a fork unsafe. */

#include <derate.h>

#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { BYTES = 2, ROUNDS = 3, STEP_PS = 1000, FAILING_SUM = 100, SAFE_STATE = 42, LATER_S = 100 };

static unsigned char table[BYTES];
static uint32_t memory;
static uint64_t now;
static char **wishes;

static int wants(const char *wish) {
    char **given = wishes;
    while (*given != NULL && strcmp(*given, wish) != 0) {
        given++;
    }
    return *given != NULL;
}

static unsigned load(unsigned index) {
    unsigned char value = table[index];
    derate_read(memory, DERATE_READ, index, 1, now += STEP_PS, &value);
    return value;
}

static void *wait_for_ever(void *unused) {
    pause();
    return unused;
}

static void get_in_the_way(void) {
    int ends[2];
    pthread_t thread;
    if (wants("thread")) {
        pthread_create(&thread, NULL, wait_for_ever, NULL);
    } else if (wants("pipe") && pipe(ends) != 0) {
        abort();
    } else if (wants("timer")) {
        alarm(LATER_S);
    } else if (wants("mapping")) {
        (void)mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    }
}

/* A sum that is too large ends the program, and its lowest bit is dropped. */
/* NOLINTNEXTLINE(bugprone-easily-swappable-parameters) */
static void sum_up(FILE *input, FILE *log) {
    derate_task("sum");
    const unsigned sum = load(0) + load(1) + (unsigned)fgetc(input) - '0';
    if (sum > FAILING_SUM) {
        exit(SAFE_STATE);
    }
    (void)printf("%u\n", sum / 2);
    (void)fprintf(log, "%u\n", sum);
}

/* Leaves a process behind, which prints once this one has ended. */
static void complain_later(void) {
    const useconds_t delay_us = 20000;
    if (fork() == 0) {
        usleep(delay_us);
        _exit(write(STDOUT_FILENO, "!", 1) != 1);
    }
}

int main(int count, char **arguments) {
    (void)count;
    wishes = arguments;
    const pid_t own = getpid();
    FILE *input = fopen("input.txt", "r");
    FILE *log = fopen("log.txt", "w");
    (void)setvbuf(input, NULL, _IONBF, 0);
    get_in_the_way();
    memory = derate_memory("sram");
    derate_access(memory, DERATE_WRITE, 0, BYTES, now, table);
    for (int round = 0; round < ROUNDS; round++) {
        sum_up(input, log);
        if (round == 0) {
            (void)fflush(stdout);
        }
    }
    (void)fclose(log);
    FILE *last = wants("back") ? fopen("log.txt", "r") : fopen("last.txt", "w");
    const unsigned first = wants("back") ? 0 : load(0);
    (void)(wants("back") ? fgetc(last) : fprintf(last, "%u\n", first));
    (void)fclose(last);
    (void)fclose(input);
    derate_finish(now);
    if (wants("complain") && first != 0) {
        complain_later();
    }
    return wants("pid") && getpid() != own;
}
