/* UHD calls from several threads. One lock covers all boards. */
#pragma once

#include <pthread.h>

extern pthread_mutex_t boards_lock;

static inline void release_boards(int *unused) { pthread_mutex_unlock(&boards_lock); }

/* Until the end of the enclosing block. */
#define HOLD_THE_BOARDS \
    __attribute__((cleanup(release_boards))) int held = pthread_mutex_lock(&boards_lock)
