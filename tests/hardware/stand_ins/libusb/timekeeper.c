/* A board's clock (timekeeper_legacy.v). PPS edges fall on the bench's whole seconds. */
#include "board.h"

int64_t now_ticks(const Board *board) { return now_s() * board->tick_hz; }

static void note_setting(Board *board, bool at_pps) {
    bool queued = false;
    for (int radio = 0; radio < radio_count(board); radio++)
        queued |= board->radios[radio].transmitter.free_tick > now_ticks(board);
    note(board, "set_time", "\"at_pps\": %d, \"burst_queued\": %d, \"offset_s\": %.9f", at_pps,
         queued, board->time.offset_ticks / board->tick_hz);
}

static void take_edge(Board *board, int64_t tick) {
    Timekeeper *time = &board->time;
    time->last_pps_own_tick = tick + time->offset_ticks;
    if (!time->armed)
        return;
    time->armed = false;
    time->offset_ticks = time->armed_own_tick - tick;
    /* No B2xx does this, but an N2xx shows the old time until the following edge. */
    if (!truth(board, "stale_pps_register", 0))
        time->last_pps_own_tick = time->armed_own_tick;
    note_setting(board, true);
}

/* It first deals with the edges that have come since the last call. */
int64_t clock_offset_ticks(Board *board) {
    Timekeeper *time = &board->time;
    while (time->edges < (int64_t)now_s()) {
        time->edges++;
        report_position(board);
        if (time->pps_source == PPS_INTERNAL ||
            (time->pps_source == PPS_GPSDO && truth(board, "gpsdo", 0)) ||
            (time->pps_source == PPS_EXTERNAL && truth(board, "pps", 1)))
            take_edge(board, time->edges * (int64_t)board->tick_hz);
    }
    return time->offset_ticks;
}

void set_clock(Board *board, int64_t own_tick) {
    clock_offset_ticks(board);
    board->time.armed = false;
    board->time.offset_ticks = own_tick - now_ticks(board);
    note_setting(board, false);
}

void arm_clock(Board *board, int64_t own_tick) {
    clock_offset_ticks(board);
    board->time.armed = true;
    board->time.armed_own_tick = own_tick;
}

/* The counter runs on at the new rate, so a time that was set before is spoilt. */
void change_master_clock(Board *board, double tick_hz) {
    int64_t own_tick = clock_offset_ticks(board) + now_ticks(board);
    board->tick_hz = tick_hz;
    board->time.offset_ticks = own_tick - now_ticks(board);
    note(board, "master clock", "\"value\": %.0f", tick_hz);
}
