/* A kernel of two threads for RV32, with the symbols, the members and the heap's headers by which
   derate knows Zephyr. `consumer` waits for the timer. That interrupt switches to it as Zephyr's
   does: from within the handler, with no mret. */

#include <stdint.h>

struct k_thread {
    uint32_t resume;
    uint32_t sp;
    union {
        uint64_t padding[3];
        char other[5];
    };
    char name[12];
    struct {
        uintptr_t start;
        uint32_t size;
    } stack_info;
};

struct _cpu {
    uint32_t nested;
    char *irq_stack;
    struct k_thread *volatile current;
};

struct {
    struct _cpu cpus[1];
} _kernel;

struct k_thread z_main_thread;
struct k_thread consumer_data;
_Alignas(16) char z_main_stack[256];
_Alignas(16) char pooled_stacks[3][512];
/* Chunks of 32, 48 and 168 bytes, of which the last is free, and then the end marker. */
_Alignas(8) uint16_t kheap__system_heap[128] = {[1] = 9, [17] = 13, [41] = 42, [125] = 1};
volatile uint16_t *volatile message = &kheap__system_heap[18];
volatile uint32_t for_main;
volatile uint32_t for_timer;
volatile uint32_t for_consumer;

__attribute__((naked, noinline)) void z_riscv_switch(void) {
    __asm__ volatile("lw t0, consumer_data\n lw sp, consumer_data + 4\n jr t0");
}

static void timer_isr(void) {
    (void)for_timer;
    __asm__ volatile("csrw mie, zero");
}

const struct {
    const void *argument;
    void (*isr)(void);
} _sw_isr_table[] = {{0, 0}, {&z_main_thread, timer_isr}};
volatile uint32_t line = 1;

__attribute__((aligned(4), noinline)) void _isr_wrapper(void) {
    _sw_isr_table[line].isr();
    _kernel.cpus[0].current = &consumer_data;
    z_riscv_switch();
}

static void consumer(void) {
    *(volatile char *)0x10000000 = (char)('a' + for_consumer + *message);
    *(volatile uint32_t *)0x100000 = 0x5555;
}

static void create(volatile struct k_thread *thread, char *stack, uint32_t size) {
    thread->stack_info.start = (uintptr_t)stack;
    thread->stack_info.size = size;
    thread->sp = (uint32_t)stack + size;
}

static void set_name(volatile struct k_thread *thread, const char *name) {
    for (int index = 0; name[index] != 0; index++) {
        thread->name[index] = name[index];
    }
}

int main(void) {
    create(&z_main_thread, z_main_stack, sizeof z_main_stack);
    create(&consumer_data, pooled_stacks[1], sizeof pooled_stacks[1]);
    consumer_data.resume = (uint32_t)consumer;
    set_name(&consumer_data, "consumer");
    _kernel.cpus[0].current = &z_main_thread;
    /* A thread may get its name after it has started. */
    set_name(&z_main_thread, "main");
    (void)for_main;
    *(volatile uint64_t *)0x02004000 = 100;
    __asm__ volatile("csrw mtvec, %0\n csrw mie, %1\n csrsi mstatus, 8"
                     :
                     : "r"(_isr_wrapper), "r"(1 << 7));
    for (;;) {
        __asm__ volatile("wfi");
    }
}
