/* Stands in for libusb under UHD's real B200 driver, with B210s or B205minis behind it.
 *
 *   isolation.c   refuses to load where there is a network
 *   devices.c     libusb: listing, opening and claiming boards
 *   transfers.c   libusb: bulk transfers and their callbacks
 *   firmware.c    the USB controller's vendor requests
 *   registers.c   the FPGA's registers
 *   timekeeper.c  its clock and PPS
 *   gpsdo.c       the GPS receiver that it may have
 *   oscillator.c  the wander of its crystal
 *   transmit.c    its transmit queue and reports
 *   receive.c     its receive stream
 *   ad9361.c      the transceiver chip: master clock, LOs and gains
 *   air.c         what a receiver hears
 *   world.c       what the test has set up, and the log that it reads
 *
 * It has no USB code. File names in comments are those of UHD 4.3.0.0. Seconds count from the
 * bench's start, and so do ticks of the master clock unless they are called a board's own. */
#pragma once

#include <complex.h>
#include <libusb-1.0/libusb.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#include "queue.h"

enum { MAX_BOARDS = 8, MAX_RADIOS = 2, MAX_PACKET_SAMPLES = 4092, MAX_NUMBERS = 64 };

/* A packet is a header word, a stream id, perhaps a 64-bit time, and then its payload. */
#define IS_REPORT (1u << 31)
#define HAS_TIME (1u << 29)
#define END_OF_BURST (1u << 28)
#define SEQUENCE_MASK 0xfffu
#define SEQUENCE_SHIFT 16
#define BYTES_MASK 0xffffu
enum { GPSDO_STREAM = 0x30 };

/* One of a radio's registers, from b200_regs.hpp and the cores that it names. */
enum {
    ATR_TRANSMITTING = 14,
    TEST = 21,
    CODEC_IDLE = 22,
    READBACK = 32,
    TX_ERROR_POLICY = 64,
    RX_COMMAND = 96,
    RX_TIME_HIGH = 97,
    RX_TIME_LOW = 98,
    RX_PACKET_SAMPLES = 100,
    RX_STREAM_ID = 101,
    TIME_HIGH = 128,
    TIME_LOW = 129,
    TIME_LATCH = 130,
    RX_DECIMATION = 146,
    TX_NCO = 184,
    TX_INTERPOLATION = 186,
};

typedef struct {
    enum { IDLE, SENDING, DISCARDING } state;
    bool enabled;
    uint32_t sequence;
    int64_t free_tick; /* when all that is queued has left */
    int bursts;
    Queue reports;
    /* The burst that is being sent. */
    int64_t start_tick, start_own_tick;
    int samples;
    double peak, energy;
} Transmitter;

typedef struct {
    bool streaming, started_late;
    uint32_t sequence;
    int64_t next_tick;
} Receiver;

typedef struct {
    uint32_t registers[256];
    Transmitter transmitter;
    Receiver receiver;
    struct AirRing *air;
} Radio;

typedef struct {
    int64_t offset_ticks; /* the board's own time less the bench's */
    int64_t last_pps_own_tick, armed_own_tick;
    int64_t edges; /* the whole seconds that have been dealt with */
    bool armed;
    enum { PPS_GPSDO, PPS_EXTERNAL, PPS_INTERNAL, PPS_NONE } pps_source;
} Timekeeper;

typedef struct {
    char text[8192];
    uint64_t version;
    double checked_s;
} Truth;

typedef struct libusb_device {
    char serial[16];
    bool mini;
    Truth truth;
    FILE *log;
    uint32_t core_registers[256], spi_readback;
    bool external_reference, gpsdo_awake;
    const double *wander_s;
    size_t wander_knots;
    uint8_t chip[1024];
    double tick_hz;
    Timekeeper time;
    Radio radios[MAX_RADIOS];
    Queue replies;      /* to control packets */
    Queue transmit_fifo; /* the size of each packet in it, and when that packet has left */
    int transmit_fifo_bytes;
    double overflowed_s;
    Queue transfers[16]; /* by endpoint */
} Board;

struct libusb_device_handle {
    Board *board;
    int claim;
};

static inline int radio_count(const Board *board) { return board->mini ? 1 : 2; }

static inline int64_t join_words(uint32_t high, uint32_t low) { return (int64_t)high << 32 | low; }

/* The CIC's rate, and one bit for each of the two half-band filters. */
static inline int ticks_per_sample(uint32_t word) {
    return (word & 0xff) << (word >> 8 & 1) << (word >> 9 & 1);
}

/* world.c */
extern Board boards[MAX_BOARDS];
extern int board_count;
void find_boards(void);
double now_s(void);
const char *bench_file(const Board *board, const char *suffix);
int truth_numbers(Board *board, const char *name, int radio, double numbers[MAX_NUMBERS]);
double truth(Board *board, const char *name, double otherwise);
double latest_moment_s(Board *board, const char *name, double time_s);
bool unplugged(Board *board);
void note(Board *board, const char *event, const char *fields, ...)
    __attribute__((format(printf, 3, 4)));

/* registers.c */
void take_control_packet(Board *board, const uint32_t *packet);

/* timekeeper.c */
int64_t now_ticks(const Board *board);
int64_t clock_offset_ticks(Board *board);
void set_clock(Board *board, int64_t own_tick);
void arm_clock(Board *board, int64_t own_tick);
void change_master_clock(Board *board, double tick_hz);

/* gpsdo.c */
void take_gpsdo_character(Board *board, char character);
void report_position(Board *board);

/* oscillator.c */
double time_error_s(Board *board, double time_s);

/* transmit.c */
double take_data_packet(Board *board, const uint32_t *packet);
void check_underflow(Board *board, int radio);
void note_transmit_gain(Board *board, int radio);

/* receive.c */
void take_stream_command(Board *board, int radio);
double next_packet_due_s(Board *board);
int make_packet(Board *board, double asked_s, uint32_t *packet);

/* ad9361.c */
uint32_t chip_transaction(Board *board, uint32_t word);
double transmit_lo_hz(const Board *board);
double receive_lo_hz(const Board *board);
double transmit_gain_db(const Board *board, int radio);
double receive_gain_db(const Board *board, int radio);

/* air.c */
typedef struct {
    double start_s, rate_hz, carrier_hz;
    double phase_cycles; /* of the carrier, at the bench's start */
    double gain_db;
    int count;
} Stretch;
void radiate(Board *board, int radio, Stretch sent, const uint32_t *samples);
void hear(Board *board, int radio, Stretch heard, uint32_t *samples);

/* A sample on the wire has I in its upper half and Q in its lower. */
static inline float complex from_wire(uint32_t word) {
    return CMPLXF((int16_t)(word >> 16), (int16_t)word) * (1.0f / 32767);
}
