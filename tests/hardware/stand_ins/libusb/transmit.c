/* The transmit queue and its reports (new_tx_control.v).
 *
 * A packet's fate is known as soon as it is submitted: it plays once those before it have, if
 * that is not too late. Its samples go to the air at once, with their time, and its report waits
 * for that time. So a burst keeps the gain that was set when it was queued. */
#include "board.h"

enum { RADIO_1_STREAM = 0x60, RADIO_0_STREAM = 0x50 };
enum { ACK = 1, UNDERFLOW = 2, SEQUENCE_ERROR = 4, LATE = 8, SEQUENCE_ERROR_IN_BURST = 32 };
enum { RESUME_AT_NEXT_PACKET = 2, RESUME_AT_NEXT_BURST = 4 };
/* The FIFOs of b200.v and b200_core.v, from the USB controller to a radio. */
enum { FIFO_BYTES = (32 + 32 + 16) * 1024 };

void note_transmit_gain(Board *board, int radio) {
    double gain_db = transmit_gain_db(board, radio);
    if (board->radios[radio].transmitter.enabled)
        note(board, "gain", "\"channel\": %d, \"value\": %g", radio, gain_db);
}

/* Whether the test has ordered this for the radio's current burst. */
static bool ordered(Board *board, int radio, const char *name) {
    double bursts[MAX_NUMBERS];
    for (int i = truth_numbers(board, name, radio, bursts); i--;)
        if (bursts[i] == board->radios[radio].transmitter.bursts)
            return true;
    return false;
}

static void report(Board *board, int radio, int64_t tick, uint32_t code) {
    uint64_t own_tick = tick + clock_offset_ticks(board);
    uint32_t stream = radio ? RADIO_1_STREAM : RADIO_0_STREAM;
    Entry entry = {
        .at_s = tick / board->tick_hz,
        .words = {IS_REPORT | HAS_TIME | 24, stream << 16, own_tick >> 32, own_tick, code, 0},
    };
    push(&board->radios[radio].transmitter.reports, entry);
}

static void note_burst(Board *board, int radio) {
    const Transmitter *sent = &board->radios[radio].transmitter;
    int step = ticks_per_sample(board->radios[radio].registers[TX_INTERPOLATION]);
    note(board, sent->peak ? "emission" : "silence",
         "\"channel\": %d, \"number\": %d, \"start\": %lld, \"ticks_off_grid\": %d, "
         "\"length\": %d, \"ends_in_s\": %.6f, \"peak\": %g, \"energy\": %g",
         radio, sent->bursts, (long long)(sent->start_own_tick / step),
         (int)(sent->start_own_tick % step), sent->samples,
         sent->free_tick / board->tick_hz - now_s(), sent->peak, sent->energy);
}

static void fail(Board *board, int radio, int64_t tick, uint32_t code) {
    Transmitter *transmitter = &board->radios[radio].transmitter;
    if (transmitter->state == SENDING)
        note_burst(board, radio);
    transmitter->state = DISCARDING;
    transmitter->free_tick = tick;
    report(board, radio, tick, code);
    note(board, "fault", "\"channel\": %d, \"value\": %u", radio, code);
}

void check_underflow(Board *board, int radio) {
    Transmitter *transmitter = &board->radios[radio].transmitter;
    if (transmitter->state == SENDING && transmitter->free_tick < now_ticks(board))
        fail(board, radio, transmitter->free_tick, UNDERFLOW);
}

/* Only a burst's first packet has its time looked at, when it reaches the head of the queue. */
static void begin_burst(Board *board, int radio, const uint32_t *packet, bool in_sequence) {
    Transmitter *transmitter = &board->radios[radio].transmitter;
    int64_t offset = clock_offset_ticks(board), now = now_ticks(board);
    int64_t head = transmitter->free_tick > now ? transmitter->free_tick : now;
    int64_t start = packet[0] & HAS_TIME ? join_words(packet[2], packet[3]) - offset : head;
    transmitter->bursts++;
    if (start < head)
        fail(board, radio, head, LATE);
    else if (!in_sequence)
        fail(board, radio, start, SEQUENCE_ERROR);
    else if (ordered(board, radio, "late_bursts"))
        fail(board, radio, start, LATE);
    else if (ordered(board, radio, "underflowing_bursts"))
        fail(board, radio, start, UNDERFLOW);
    else {
        transmitter->state = SENDING;
        transmitter->start_tick = transmitter->free_tick = start;
        transmitter->start_own_tick = start + offset;
        transmitter->samples = transmitter->peak = transmitter->energy = 0;
    }
}

static void play(Board *board, int radio, const uint32_t *samples, int count) {
    const uint32_t *registers = board->radios[radio].registers;
    Transmitter *transmitter = &board->radios[radio].transmitter;
    int step = ticks_per_sample(registers[TX_INTERPOLATION]);
    /* The LO runs on, but the NCO starts each burst at zero phase (duc_chain.v). */
    double nco_hz = (int32_t)registers[TX_NCO] * board->tick_hz / 0x1p32;
    double hidden_nco_hz = truth(board, "hidden_nco_hz", 0);
    Stretch sent = {
        .start_s = transmitter->free_tick / board->tick_hz,
        .rate_hz = board->tick_hz / step,
        .carrier_hz = transmit_lo_hz(board) + nco_hz,
        .phase_cycles = -(nco_hz + hidden_nco_hz) * transmitter->start_tick / board->tick_hz,
        .gain_db = transmit_gain_db(board, radio),
        .count = count,
    };
    radiate(board, radio, sent, samples);
    float top = 0;
    for (int i = 0; i < count; i++) {
        float complex sample = from_wire(samples[i]);
        float power = crealf(sample * conjf(sample));
        top = power > top ? power : top;
        transmitter->energy += power;
    }
    transmitter->peak = fmax(transmitter->peak, sqrt(top));
    transmitter->samples += count;
    transmitter->free_tick += (int64_t)count * step;
}

/* All the flow control that a B2xx has: a transfer is complete once its packet fits. */
static double fits_at_s(Board *board, int bytes, double leaves_s) {
    double at_s = 0;
    for (board->transmit_fifo_bytes += bytes; board->transmit_fifo_bytes > FIFO_BYTES;) {
        Entry played = pop(&board->transmit_fifo);
        board->transmit_fifo_bytes -= played.bytes;
        at_s = fmax(at_s, played.at_s);
    }
    push(&board->transmit_fifo, (Entry){.at_s = leaves_s, .bytes = bytes});
    return at_s;
}

/* Returns when the packet's transfer is complete. */
double take_data_packet(Board *board, const uint32_t *packet) {
    int radio = packet[1] == RADIO_1_STREAM, bytes = packet[0] & BYTES_MASK;
    int header_words = packet[0] & HAS_TIME ? 4 : 2;
    bool last = packet[0] & END_OF_BURST;
    Transmitter *transmitter = &board->radios[radio].transmitter;
    uint32_t sequence = packet[0] >> SEQUENCE_SHIFT & SEQUENCE_MASK;
    bool in_sequence = sequence == transmitter->sequence;
    transmitter->sequence = (sequence + 1) & SEQUENCE_MASK;

    check_underflow(board, radio);
    if (transmitter->state == IDLE)
        begin_burst(board, radio, packet, in_sequence);
    else if (transmitter->state == SENDING && !in_sequence)
        fail(board, radio, transmitter->free_tick, SEQUENCE_ERROR_IN_BURST);

    uint32_t policy = board->radios[radio].registers[TX_ERROR_POLICY];
    if (transmitter->state == SENDING) {
        play(board, radio, packet + header_words, bytes / 4 - header_words);
        if (last) {
            transmitter->state = IDLE;
            note_burst(board, radio);
            if (!ordered(board, radio, "unacknowledged_bursts"))
                report(board, radio, transmitter->free_tick, ACK);
        }
    } else if (policy & RESUME_AT_NEXT_PACKET || (policy & RESUME_AT_NEXT_BURST && last)) {
        transmitter->state = IDLE;
    }
    return fits_at_s(board, bytes, transmitter->free_tick / board->tick_hz);
}
