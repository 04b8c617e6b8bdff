/* What the probe needs of the operating system. It is in the library so that no header needs the
 * system's own, whose macros would clash with names in a user's code. */

#include "library.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <pthread.h>
#include <signal.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* A copy may go this long without reporting. It has only one thread, so it may wait for a lock that
 * nothing will release. */
enum { COPY_TIMEOUT_S = 2, DECIMAL = 10, HEXADECIMAL = 16 };

static void fail_at_exit(void) { _exit(EXIT_FAILURE); }

static void fail_at_signal(int signal) {
    (void)signal;
    _exit(EXIT_FAILURE);
}

/* Points every open file at /dev/null, so that nothing the copy does reaches the user's files. */
static void silence_files(void) {
    const int null = open("/dev/null", O_RDWR);
    DIR *open_files = opendir("/proc/self/fd");
    if (null < 0 || open_files == NULL) {
        _exit(EXIT_FAILURE);
    }
    for (const struct dirent *entry = NULL; (entry = readdir(open_files)) != NULL;) {
        const int file = (int)strtol(entry->d_name, NULL, DECIMAL);
        if (file != null && file != dirfd(open_files)) {
            dup2(null, file);
        }
    }
    closedir(open_files);
}

static void confine_copy(void) {
    static const int fatal[] = {SIGABRT, SIGALRM, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGTRAP};
    sigset_t blocked;
    sigfillset(&blocked);
    for (size_t index = 0; index < sizeof fatal / sizeof *fatal; index++) {
        (void)signal(fatal[index], fail_at_signal);
        sigdelset(&blocked, fatal[index]);
    }
    pthread_sigmask(SIG_SETMASK, &blocked, NULL);
    alarm(COPY_TIMEOUT_S);
    (void)atexit(fail_at_exit);
    silence_files();
}

/* The system call is made directly, and asks for no SIGCHLD. */
pid_t derate_clone(void) { return (pid_t)syscall(SYS_clone, 0L, 0L, 0L, 0L, 0L); }

/* Signals wait until the copy has left the ring. */
int derate_channel_in_copy(int (*work)(void *), void *context) {
    if (derate_claim_ring() == NULL) {
        return 0;
    }
    const int saved_errno = errno;
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const pid_t copy = derate_clone();
    if (copy == 0) {
        confine_copy();
        _exit(work(context) ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    int status = -1;
    const int has_ended = copy > 0 && waitpid(copy, &status, __WALL) == copy;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    errno = saved_errno;
    return has_ended && status == 0;
}

void derate_channel_swept(const struct derate_record *bytes, const void *data) {
    if (derate_connection.ring != NULL) {
        alarm(0);
        derate_append(derate_connection.ring, bytes, data);
        alarm(COPY_TIMEOUT_S);
    }
}

uint64_t derate_channel_printed(int is_error) {
    FILE *stream = is_error ? stderr : stdout;
    const int saved_errno = errno;
    (void)fflush(stream);
    const off_t position = lseek(fileno(stream), 0, SEEK_CUR);
    errno = saved_errno;
    return position < 0 ? 0 : (uint64_t)position;
}

/* Takes a line of /proc/self/maps: `START-END PERMISSIONS OFFSET DEVICE INODE PATH`. What lies
 * under /dev, or has no name, is the way to a device or another process, and does not last. */
static int unshare_file(char *line, const char *ring_path) {
    line[strcspn(line, "\n")] = '\0';
    const char *path = strchr(line, '/');
    char *rest = NULL;
    const uintptr_t start = strtoull(line, &rest, HEXADECIMAL);
    const uintptr_t end = strtoull(rest + 1, &rest, HEXADECIMAL);
    const char *permissions = rest + 1;
    if (path == NULL || permissions[1] != 'w' || permissions[3] != 's' ||
        strstr(path, "/dev/") == path || strstr(path, " (deleted)") != NULL ||
        strcmp(path, ring_path) == 0) {
        return 1;
    }
    const off_t offset = (off_t)strtoull(permissions + strlen("rw-s"), NULL, HEXADECIMAL);
    const int protection = PROT_READ | PROT_WRITE | (permissions[2] == 'x' ? PROT_EXEC : 0);
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0) {
        return 0;
    }
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): the kernel gives the address as text */
    void *place = (void *)start;
    const void *mapped =
        mmap(place, end - start, protection, MAP_PRIVATE | MAP_FIXED, file, offset);
    close(file);
    return mapped != MAP_FAILED;
}

int derate_unshare_files(void) {
    char ring_path[MAX_PATH_BYTES];
    char *real_path = derate_channel_path(ring_path, "ring") ? realpath(ring_path, NULL) : NULL;
    FILE *maps = real_path == NULL ? NULL : fopen("/proc/self/maps", "re");
    int is_done = maps != NULL;
    char *line = NULL;
    for (size_t room = 0; is_done && getline(&line, &room, maps) > 0;) {
        is_done = unshare_file(line, real_path);
    }
    if (maps != NULL) {
        (void)fclose(maps);
    }
    free(line);
    free(real_path);
    return is_done;
}

struct segment_search {
    uintptr_t address;
    struct derate_segment found;
};

static int find_segment(struct dl_phdr_info *object, size_t size, void *data) {
    (void)size;
    struct segment_search *search = data;
    for (int index = 0; index < object->dlpi_phnum; index++) {
        const ElfW(Phdr) *header = &object->dlpi_phdr[index];
        const uintptr_t start = object->dlpi_addr + header->p_vaddr;
        if (header->p_type == PT_LOAD && search->address - start < header->p_memsz) {
            search->found = (struct derate_segment){start, start + header->p_memsz};
            return 1;
        }
    }
    return 0;
}

struct derate_segment derate_channel_segment_of(uintptr_t address) {
    struct segment_search search = {.address = address};
    dl_iterate_phdr(find_segment, &search);
    return search.found;
}
