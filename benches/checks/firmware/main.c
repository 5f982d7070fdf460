/* A whole firmware. It predicts each row of the host's rows.f32 into logits.f32, by semihosting. */

#include <stdint.h>

#include "net.h"

enum { OPEN = 0x01, WRITE = 0x05, READ = 0x06, EXIT = 0x18 };
enum { FOR_READING = 1, FOR_WRITING = 5, APPLICATION_EXIT = 0x20026 };

static uintptr_t ask_host(uintptr_t operation, uintptr_t argument) {
    register uintptr_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uintptr_t on_file(uintptr_t operation, uintptr_t first, uintptr_t second, uintptr_t length) {
    const uintptr_t arguments[] = {first, second, length};
    return ask_host(operation, (uintptr_t)arguments);
}

static void predict_rows(void) {
    static const char source[] = "rows.f32", target[] = "logits.f32";
    static float row[NET_INPUTS], logits[NET_OUTPUTS];
    const uintptr_t rows = on_file(OPEN, (uintptr_t)source, FOR_READING, sizeof source - 1);
    const uintptr_t results = on_file(OPEN, (uintptr_t)target, FOR_WRITING, sizeof target - 1);
    /* A read returns the bytes that it could not fill. */
    while (on_file(READ, rows, (uintptr_t)row, sizeof row) == 0) {
        net_predict(row, logits);
        on_file(WRITE, results, (uintptr_t)logits, sizeof logits);
    }
}

void reset(void) {
#ifdef __ARM_FP
    volatile uint32_t *coprocessor_access = (volatile uint32_t *)0xe000ed88;
    *coprocessor_access |= 0xfu << 20;
    __asm__ volatile("dsb\nisb");
#endif
    predict_rows();
    ask_host(EXIT, APPLICATION_EXIT);
}
