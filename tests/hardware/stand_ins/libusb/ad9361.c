/* The transceiver chip: registers that keep what is written, and calibrations that are over at
 * once. The clock, the LOs and the gains are worked back from what ad9361_device.cpp wrote. */
#include "board.h"

enum {
    RX_FILTERS = 0x003,
    LO_DIVIDERS = 0x005,
    CLOCK_DIVIDER = 0x00A,
    STATE_COMMAND = 0x014,
    STATE = 0x017,
    CLOCK_FRACTION = 0x041, /* three bytes, highest first */
    CLOCK_INTEGER = 0x044,
    RX_SYNTHESISER = 0x231, /* two bytes of integer and three of fraction, lowest first */
    TX_SYNTHESISER = 0x271,
};
/* By the chip's chain. An attenuation has two bytes, in quarters of a dB. */
static const int TX_ATTENUATION[] = {0x073, 0x075}, RX_GAIN[] = {0x109, 0x10C};
enum { COMMAND_FULL_DUPLEX = 0x20, IN_ALERT = 0x5, IN_FULL_DUPLEX = 0xA };

static const struct {
    int address, value;
} FIXED[] = {
    {0x00C, 0x02}, /* the temperature is ready */
    {0x016, 0x00}, /* no calibration is running */
    {0x037, 0x08}, /* the product id */
    {0x05E, 0x80}, /* the clock's PLL is locked */
    {0x1E6, 0x01}, /* a baseband filter's calibrated parts, which UHD divides by */
    {0x1EB, 0x10},
    {0x1EC, 0x20},
    {0x244, 0x80}, /* the charge pumps are calibrated */
    {0x284, 0x80},
    {0x247, 0x02}, /* the LOs are locked */
    {0x287, 0x02},
};

/* A B210's first radio is wired to the chip's second chain. */
static int chain_of(const Board *board, int radio) { return board->mini ? 0 : 1 - radio; }

static double lo_hz(const uint8_t *synthesiser, int divider) {
    int integer = synthesiser[0] | synthesiser[1] << 8;
    int fraction = synthesiser[2] | synthesiser[3] << 8 | synthesiser[4] << 16;
    return 80e6 * (integer + fraction / 8388593.0) / (2 << divider);
}

double transmit_lo_hz(const Board *board) {
    return lo_hz(board->chip + TX_SYNTHESISER, board->chip[LO_DIVIDERS] >> 4);
}

double receive_lo_hz(const Board *board) {
    return lo_hz(board->chip + RX_SYNTHESISER, board->chip[LO_DIVIDERS] & 0xf);
}

double transmit_gain_db(const Board *board, int radio) {
    const uint8_t *attenuation = board->chip + TX_ATTENUATION[chain_of(board, radio)];
    return 89.75 - (attenuation[0] | attenuation[1] << 8) / 4.0;
}

double receive_gain_db(const Board *board, int radio) {
    return board->chip[RX_GAIN[chain_of(board, radio)]];
}

/* The ADC's rate, over the decimation of the chip's four receive filters. */
static double master_clock_hz(const uint8_t *chip) {
    const uint8_t *bytes = chip + CLOCK_FRACTION;
    double fraction = (bytes[0] << 16 | bytes[1] << 8 | bytes[2]) / 2088960.0;
    double adc_hz = 40e6 * (chip[CLOCK_INTEGER] + fraction) / (1 << (chip[CLOCK_DIVIDER] & 7));
    int filters = chip[RX_FILTERS];
    int fir = (int[]){1, 1, 2, 4}[filters & 3], first = (int[]){1, 2, 3, 1}[filters >> 4 & 3];
    int half_bands = (filters & 8 ? 2 : 1) * (filters & 4 ? 2 : 1);
    return round(adc_hz / (first * half_bands * fir));
}

static uint8_t read_chip(const uint8_t *chip, int address) {
    if (address == STATE)
        return chip[STATE_COMMAND] & COMMAND_FULL_DUPLEX ? IN_FULL_DUPLEX : IN_ALERT;
    for (size_t i = 0; i < sizeof FIXED / sizeof *FIXED; i++)
        if (FIXED[i].address == address)
            return FIXED[i].value;
    return chip[address];
}

static void write_chip(Board *board, int address, uint8_t value) {
    board->chip[address] = value;
    /* UHD changes the state only when the clock's registers agree with each other. */
    if (address == STATE_COMMAND) {
        double tick_hz = master_clock_hz(board->chip);
        if (tick_hz > 0 && tick_hz != board->tick_hz)
            change_master_clock(board, tick_hz);
    }
    for (int radio = 0; radio < radio_count(board); radio++)
        if (address == TX_ATTENUATION[chain_of(board, radio)] + 1)
            note_transmit_gain(board, radio);
}

/* 24 bits: whether to write, an address and a byte. */
uint32_t chip_transaction(Board *board, uint32_t word) {
    int address = word >> 8 & 0x3ff;
    if (word >> 23)
        write_chip(board, address, word);
    return read_chip(board->chip, address);
}
