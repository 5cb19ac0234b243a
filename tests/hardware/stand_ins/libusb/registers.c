/* The FPGA's registers (b200_core.v, radio_legacy.v). Each control packet writes one, and its
 * reply carries whatever the READBACK register selects. */
#include "board.h"

enum { RADIO_0_STREAM = 0x10, RADIO_1_STREAM = 0x20, CORE_STREAM = 0x40 };
enum { SPI_CONTROL = 9, SPI_DATA = 10, MISC = 16, SYNC = 48 };
enum { SELECTS_AD9361 = 1, SELECTS_REFERENCE_PLL = 2 };
enum { PPS_SOURCE_MASK = 3, SET_TIME_NOW = 4, LATCH_AT_PPS = 2, AMPLIFIER_ON = 1 << 7 };

static void write_spi(Board *board, uint32_t word) {
    if (board->core_registers[SPI_CONTROL] & SELECTS_AD9361)
        board->spi_readback = chip_transaction(board, word);
    /* The ADF4001 follows its input unless latch 2 or 3 floats the charge pump. */
    if (board->core_registers[SPI_CONTROL] & SELECTS_REFERENCE_PLL && (word & 3) >= 2)
        board->external_reference = !(word >> 8 & 1);
}

static int64_t time_to_set(const Board *board) {
    const uint32_t *registers = board->radios[0].registers;
    return join_words(registers[TIME_HIGH], registers[TIME_LOW]);
}

static void write_core(Board *board, int address, uint32_t value) {
    board->core_registers[address] = value;
    if (address == SPI_DATA)
        write_spi(board, value >> 8);
    if (address == MISC && board->mini)
        board->external_reference = value & 1;
    if (address == SYNC)
        board->time.pps_source = value & PPS_SOURCE_MASK;
    if (address == SYNC && value & SET_TIME_NOW)
        set_clock(board, time_to_set(board));
}

static uint64_t read_core(Board *board) {
    enum { COMPATIBILITY, SPI, STATUS, LO_LOCKS };
    const uint32_t signature = 0xACE0BA5E, no_gpsdo = 0x83;
    /* A fitted GPSDO gives its 10 MHz with or without a fix. */
    bool gpsdo = truth(board, "gpsdo", 0);
    switch (board->core_registers[READBACK]) {
    case COMPATIBILITY:
        return join_words(signature, (board->mini ? 7 : 16) << 16);
    case SPI:
        return board->spi_readback;
    case STATUS:
        return join_words(radio_count(board) << 8 | (gpsdo ? 0 : no_gpsdo),
                          board->external_reference && (gpsdo || truth(board, "reference", 1)));
    default:
        return truth(board, "lo_locks", 1) ? 3 : 0;
    }
}

static void write_radio(Board *board, int radio, int address, uint32_t value) {
    Transmitter *transmitter = &board->radios[radio].transmitter;
    board->radios[radio].registers[address] = value;
    if (address == TX_ERROR_POLICY)
        transmitter->sequence = 0;
    if (address == RX_TIME_LOW)
        take_stream_command(board, radio);
    /* UHD sets both radios' clocks alike, so the first stands for both. */
    if (address == TIME_LATCH && value == LATCH_AT_PPS && radio == 0)
        arm_clock(board, time_to_set(board));
    /* UHD lets a burst switch the amplifier on only while a transmit stream exists. */
    if (address == ATR_TRANSMITTING && transmitter->enabled != !!(value & AMPLIFIER_ON)) {
        transmitter->enabled = !transmitter->enabled;
        note(board, "transmitter", "\"channel\": %d, \"value\": %d", radio, transmitter->enabled);
        note_transmit_gain(board, radio);
    }
}

static uint64_t read_radio(Board *board, int radio) {
    enum { TEST_ECHO, TIME_NOW, TIME_AT_PPS, CODEC_ECHO };
    const uint32_t *registers = board->radios[radio].registers;
    int64_t offset_ticks = clock_offset_ticks(board);
    switch (registers[READBACK]) {
    case TEST_ECHO:
        return registers[TEST];
    case TIME_NOW:
        return now_ticks(board) + offset_ticks;
    case TIME_AT_PPS:
        return board->time.last_pps_own_tick;
    default:
        return join_words(registers[CODEC_IDLE], registers[CODEC_IDLE]);
    }
}

void take_control_packet(Board *board, const uint32_t *packet) {
    uint32_t stream = packet[1];
    const uint32_t *payload = packet + (packet[0] & HAS_TIME ? 4 : 2);
    int address = payload[0] & 0xff;
    uint64_t answer;
    if (stream == CORE_STREAM) {
        write_core(board, address, payload[1]);
        answer = read_core(board);
    } else if (stream == RADIO_0_STREAM || stream == RADIO_1_STREAM) {
        write_radio(board, stream == RADIO_1_STREAM, address, payload[1]);
        answer = read_radio(board, stream == RADIO_1_STREAM);
    } else {
        if (stream == GPSDO_STREAM)
            take_gpsdo_character(board, payload[1]);
        return;
    }
    uint32_t header = IS_REPORT | (packet[0] & SEQUENCE_MASK << SEQUENCE_SHIFT) | 16;
    push(&board->replies, (Entry){.words = {header, stream << 16, answer >> 32, answer}});
}
