/* The receive stream (new_rx_control.v). It knows the commands to stream on and to stop. */
#include "board.h"

#define START_NOW (1u << 31)
#define STOP (1u << 28)
enum { LATE_COMMAND = 2, OVERFLOW = 8 };
/* The FIFOs of b200.v and b200_core.v, from a radio to the USB controller. */
enum { FIFO_SAMPLES = (16 + 16 + 32 + 32) * 1024 / 4 };

/* A start at once falls on any tick, and so, after an overflow, off the old sample grid. */
void take_stream_command(Board *board, int radio) {
    const uint32_t *registers = board->radios[radio].registers;
    Receiver *receiver = &board->radios[radio].receiver;
    bool starts = !(registers[RX_COMMAND] & STOP);
    note(board, "stream", "\"channel\": %d, \"value\": %d", radio, starts);
    if (starts == receiver->streaming)
        return;
    int64_t now = now_ticks(board);
    int64_t own_tick = join_words(registers[RX_TIME_HIGH], registers[RX_TIME_LOW]);
    int64_t start = registers[RX_COMMAND] & START_NOW ? now : own_tick - clock_offset_ticks(board);
    receiver->streaming = starts;
    receiver->started_late = start < now;
    receiver->next_tick = start < now ? now : start;
}

/* The streaming radio that is furthest behind, or -1. */
static int next_radio(const Board *board) {
    const Receiver *first = &board->radios[0].receiver, *second = &board->radios[1].receiver;
    if (first->streaming && second->streaming)
        return second->next_tick < first->next_tick;
    return first->streaming ? 0 : second->streaming ? 1 : -1;
}

static int64_t packet_ticks(const Radio *radio) {
    return radio->registers[RX_PACKET_SAMPLES] * ticks_per_sample(radio->registers[RX_DECIMATION]);
}

double next_packet_due_s(Board *board) {
    if (next_radio(board) < 0)
        return INFINITY;
    const Radio *radio = &board->radios[next_radio(board)];
    return (radio->receiver.next_tick + packet_ticks(radio)) / board->tick_hz;
}

static bool overflows(Board *board, double asked_s, double rate_hz) {
    int streams = board->radios[0].receiver.streaming + board->radios[1].receiver.streaming;
    double due_s = next_packet_due_s(board);
    double ordered_s = latest_moment_s(board, "overflow_s", due_s);
    if (ordered_s > board->overflowed_s) {
        board->overflowed_s = ordered_s;
        return true;
    }
    return asked_s > due_s + FIFO_SAMPLES / streams / rate_hz;
}

/* Fills a read that the host submitted at `asked_s`. Returns the packet's bytes. */
int make_packet(Board *board, double asked_s, uint32_t *packet) {
    int number = next_radio(board);
    Radio *radio = &board->radios[number];
    Receiver *receiver = &radio->receiver;
    Stretch heard = {
        .start_s = receiver->next_tick / board->tick_hz,
        .rate_hz = board->tick_hz / ticks_per_sample(radio->registers[RX_DECIMATION]),
        .carrier_hz = receive_lo_hz(board),
        .gain_db = receive_gain_db(board, number),
        .count = radio->registers[RX_PACKET_SAMPLES],
    };
    uint64_t own_tick = receiver->next_tick + clock_offset_ticks(board);
    packet[0] = HAS_TIME | (receiver->sequence & SEQUENCE_MASK) << SEQUENCE_SHIFT;
    packet[1] = radio->registers[RX_STREAM_ID];
    packet[2] = own_tick >> 32;
    packet[3] = own_tick;
    if (receiver->started_late || overflows(board, asked_s, heard.rate_hz)) {
        /* The stream ends with this error. After an overflow, UHD starts it again. */
        packet[0] |= IS_REPORT | 24;
        packet[4] = receiver->started_late ? LATE_COMMAND : OVERFLOW;
        packet[5] = 0;
        receiver->streaming = false;
        note(board, receiver->started_late ? "late start" : "overflow", "\"channel\": %d", number);
    } else {
        packet[0] |= 16 + 4 * heard.count;
        hear(board, number, heard, packet + 4);
        receiver->sequence++;
        receiver->next_tick += packet_ticks(radio);
    }
    return packet[0] & BYTES_MASK;
}
