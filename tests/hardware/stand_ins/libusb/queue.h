/* First in, first out, for whatever waits until a certain time. */
#pragma once

#include <assert.h>
#include <stddef.h>
#include <stdint.h>

enum { QUEUE_ENTRIES = 4096 };

typedef struct {
    double at_s;
    struct libusb_transfer *transfer;
    int bytes;
    uint32_t words[6];
} Entry;

typedef struct {
    Entry entries[QUEUE_ENTRIES];
    size_t first, count;
} Queue;

static inline Entry *oldest(Queue *queue) {
    return queue->count ? &queue->entries[queue->first] : NULL;
}

static inline void push(Queue *queue, Entry entry) {
    assert(queue->count < QUEUE_ENTRIES);
    queue->entries[(queue->first + queue->count++) % QUEUE_ENTRIES] = entry;
}

static inline Entry pop(Queue *queue) {
    Entry entry = *oldest(queue);
    queue->first = (queue->first + 1) % QUEUE_ENTRIES;
    queue->count--;
    return entry;
}
