/* libusb's bulk transfers. A board works on a transfer from the moment that it is submitted,
 * as it would through the kernel, and only the callback waits for UHD's event thread. So a busy
 * host loses samples when UHD's frames run out, and no sooner. */
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "board.h"
#include "lock.h"

enum { DATA_OUT = 2, CONTROL_OUT = 4, DATA_IN = 6, CONTROL_IN = 8, CANCELLED = 0 };
/* How soon an idle board notices a change of the truth. */
static const double LONGEST_SLEEP_S = 0.02;

pthread_mutex_t boards_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t submitted = PTHREAD_COND_INITIALIZER;

typedef struct libusb_transfer Transfer;

Transfer *libusb_alloc_transfer(int iso_packets) { return calloc(1, sizeof(Transfer)); }

int libusb_submit_transfer(Transfer *transfer) {
    Board *board = transfer->dev_handle->board;
    int endpoint = transfer->endpoint & LIBUSB_ENDPOINT_ADDRESS_MASK;
    bool news;
    {
        HOLD_THE_BOARDS;
        if (unplugged(board))
            return LIBUSB_ERROR_NO_DEVICE;
        /* For a write, when it is complete. For a read, when it was asked for. */
        double at_s = now_s();
        if (endpoint == CONTROL_OUT)
            take_control_packet(board, (uint32_t *)transfer->buffer);
        if (endpoint == DATA_OUT)
            at_s = take_data_packet(board, (uint32_t *)transfer->buffer);
        transfer->status = LIBUSB_TRANSFER_COMPLETED;
        transfer->actual_length = transfer->length;
        news = !board->transfers[endpoint].count;
        push(&board->transfers[endpoint], (Entry){.at_s = at_s, .transfer = transfer});
    }
    if (news)
        pthread_cond_signal(&submitted);
    return LIBUSB_SUCCESS;
}

static bool withdraw(Transfer *transfer, Queue *queue) {
    size_t before = queue->count;
    for (size_t i = 0; i < before; i++) {
        Entry entry = pop(queue);
        if (entry.transfer != transfer)
            push(queue, entry);
    }
    return queue->count < before;
}

int libusb_cancel_transfer(Transfer *transfer) {
    HOLD_THE_BOARDS;
    Queue *queues = transfer->dev_handle->board->transfers;
    if (!withdraw(transfer, &queues[transfer->endpoint & LIBUSB_ENDPOINT_ADDRESS_MASK]))
        return LIBUSB_ERROR_NOT_FOUND;
    transfer->status = LIBUSB_TRANSFER_CANCELLED;
    push(&queues[CANCELLED], (Entry){.transfer = transfer});
    pthread_cond_signal(&submitted);
    return LIBUSB_SUCCESS;
}

void libusb_free_transfer(Transfer *transfer) {
    HOLD_THE_BOARDS;
    withdraw(transfer, &transfer->dev_handle->board->transfers[CANCELLED]);
    free(transfer);
}

/* UHD reads like this only to empty an endpoint. */
int libusb_bulk_transfer(libusb_device_handle *handle, unsigned char endpoint, unsigned char *data,
                         int length, int *transferred, unsigned timeout_ms) {
    return LIBUSB_ERROR_TIMEOUT;
}

/* If it is not time yet, `wake_s` is brought forward to when it will be. */
static bool due(double at_s, double *wake_s) {
    *wake_s = fmin(*wake_s, at_s);
    return at_s <= now_s();
}

static bool ready(Queue *queue, double *wake_s) {
    return queue->count && due(oldest(queue)->at_s, wake_s);
}

static Transfer *fail_any(Board *board) {
    for (int endpoint = DATA_OUT; endpoint <= CONTROL_IN; endpoint++)
        if (board->transfers[endpoint].count) {
            Transfer *transfer = pop(&board->transfers[endpoint]).transfer;
            transfer->status = LIBUSB_TRANSFER_NO_DEVICE;
            return transfer;
        }
    return NULL;
}

/* Replies and the transmitters' reports share one endpoint. */
static Transfer *read_control(Board *board, double *wake_s) {
    Queue *sources[] = {&board->replies, &board->radios[0].transmitter.reports,
                        &board->radios[1].transmitter.reports};
    for (int i = 0; i < 3 && board->transfers[CONTROL_IN].count; i++)
        if (ready(sources[i], wake_s)) {
            Entry packet = pop(sources[i]);
            Transfer *transfer = pop(&board->transfers[CONTROL_IN]).transfer;
            transfer->actual_length = packet.words[0] & BYTES_MASK;
            memcpy(transfer->buffer, packet.words, transfer->actual_length);
            return transfer;
        }
    return NULL;
}

static Transfer *read_data(Board *board, double *wake_s) {
    if (!board->transfers[DATA_IN].count || !due(next_packet_due_s(board), wake_s))
        return NULL;
    Entry read = pop(&board->transfers[DATA_IN]);
    read.transfer->actual_length = make_packet(board, read.at_s, (uint32_t *)read.transfer->buffer);
    return read.transfer;
}

static Transfer *next_complete(Board *board, double *wake_s) {
    Queue *transfers = board->transfers;
    if (transfers[CANCELLED].count)
        return pop(&transfers[CANCELLED]).transfer;
    /* Another process has this board, or none does. */
    if (!transfers[CONTROL_IN].count && !transfers[CONTROL_OUT].count && !transfers[DATA_IN].count)
        return NULL;
    if (unplugged(board))
        return fail_any(board);
    clock_offset_ticks(board);
    for (int radio = 0; radio < radio_count(board); radio++)
        check_underflow(board, radio);
    double stall_ends_s = latest_moment_s(board, "stall_s", now_s());
    stall_ends_s += truth(board, "stall_for_s", 0);
    if (now_s() < stall_ends_s) {
        *wake_s = fmin(*wake_s, stall_ends_s);
        return NULL;
    }
    for (int endpoint = DATA_OUT; endpoint <= CONTROL_OUT; endpoint += 2)
        if (ready(&transfers[endpoint], wake_s))
            return pop(&transfers[endpoint]).transfer;
    Transfer *transfer = read_control(board, wake_s);
    return transfer ? transfer : read_data(board, wake_s);
}

static void sleep_until(double wake_s) {
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    int64_t nanoseconds = until.tv_nsec + (int64_t)(fmax(wake_s - now_s(), 0) * 1e9);
    until = (struct timespec){until.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
    pthread_cond_clockwait(&submitted, &boards_lock, CLOCK_MONOTONIC, &until);
}

/* UHD calls this over and over, so each call finishes one transfer or sleeps once. */
int libusb_handle_events_timeout(libusb_context *context, struct timeval *timeout) {
    Transfer *transfer = NULL;
    {
        HOLD_THE_BOARDS;
        double wake_s = now_s() + LONGEST_SLEEP_S;
        for (int i = 0; i < board_count && !transfer; i++)
            transfer = next_complete(&boards[i], &wake_s);
        if (!transfer)
            sleep_until(wake_s);
    }
    if (transfer)
        transfer->callback(transfer);
    return LIBUSB_SUCCESS;
}
