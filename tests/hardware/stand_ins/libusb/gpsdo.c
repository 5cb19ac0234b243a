/* A GPSDO on the board's serial port (b200_uart.cpp), as far as gps_ctrl.cpp listens to it. */
#include "board.h"

/* Each character is a packet of its own. */
static void say(Board *board, const char *line) {
    for (; *line; line++)
        push(&board->replies, (Entry){.words = {IS_REPORT | 16, GPSDO_STREAM << 16, 0, *line}});
}

/* A GGA sentence, whose sixth field is 0 while there is no fix. */
void report_position(Board *board) {
    if (!board->gpsdo_awake)
        return;
    char body[32], line[40];
    snprintf(body, sizeof body, "GPGGA,,,,,,%d,,", (int)truth(board, "gps_fix", 0));
    unsigned char checksum = 0;
    for (const char *at = body; *at; at++)
        checksum ^= *at;
    snprintf(line, sizeof line, "$%s*%02X\r\n", body, checksum);
    say(board, line);
}

/* Of UHD's commands, only "*IDN?" has a question mark and wants an answer. */
void take_gpsdo_character(Board *board, char character) {
    if (character == '?' && truth(board, "gpsdo", 0)) {
        say(board, "Stand-in, GPSTCXO\r\n");
        board->gpsdo_awake = true;
    }
}
