/* What the test has set up, and the log that it reads.
 *
 * STAND_IN_USRPS lists the serials. Each has two files in STAND_IN_FOLDER: SERIAL.truth, whose
 * lines are a name and some numbers, and SERIAL.jsonl for its events. ../../usrps.py writes the
 * first, and says what the names mean. */
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#include "board.h"

/* A test that changes the truth waits for longer than this. */
static const double TRUTH_HOLDS_S = 0.005;

Board boards[MAX_BOARDS];
int board_count;
static double epoch_s;

void find_boards(void) {
    const char *serials = getenv("STAND_IN_USRPS");
    epoch_s = atof(getenv("STAND_IN_EPOCH_S"));
    for (int used; board_count < MAX_BOARDS; board_count++, serials += used) {
        Board *board = &boards[board_count];
        if (sscanf(serials, "%8s%n", board->serial, &used) != 1)
            break;
        board->mini = truth(board, "mini", 0);
        board->tick_hz = 16e6;
        board->overflowed_s = now_s();
    }
}

double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec - epoch_s + now.tv_nsec * 1e-9;
}

/* The path holds until this thread's next call. */
const char *bench_file(const Board *board, const char *suffix) {
    static _Thread_local char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s.%s", getenv("STAND_IN_FOLDER"), board->serial, suffix);
    return path;
}

static const char *truth_text(Board *board) {
    Truth *known = &board->truth;
    if (known->version && now_s() < known->checked_s + TRUTH_HOLDS_S)
        return known->text;
    known->checked_s = now_s();
    struct stat status;
    if (stat(bench_file(board, "truth"), &status))
        return known->text;
    uint64_t version = status.st_mtim.tv_sec * 1000000000ull + status.st_mtim.tv_nsec;
    FILE *file = version == known->version ? NULL : fopen(bench_file(board, "truth"), "r");
    if (file) {
        known->text[fread(known->text, 1, sizeof known->text - 1, file)] = '\0';
        known->version = version;
        fclose(file);
    }
    return known->text;
}

/* Returns how many there are. A radio's own line is NAME_0 or NAME_1; -1 asks for the board's. */
int truth_numbers(Board *board, const char *name, int radio, double numbers[MAX_NUMBERS]) {
    char label[64];
    snprintf(label, sizeof label, radio < 0 ? "\n%s " : "\n%s_%d ", name, radio);
    char *at = strstr(truth_text(board), label);
    if (!at)
        return 0;
    int count = 0;
    for (at += strlen(label) - 1; *at == ' ' && count < MAX_NUMBERS; count++)
        numbers[count] = strtod(at, &at);
    return count;
}

double truth(Board *board, const char *name, double otherwise) {
    double numbers[MAX_NUMBERS];
    return truth_numbers(board, name, -1, numbers) ? numbers[0] : otherwise;
}

/* When something last happened, up to `time_s`. Its line has a first time, and perhaps a period. */
double latest_moment_s(Board *board, const char *name, double time_s) {
    double numbers[MAX_NUMBERS];
    int count = truth_numbers(board, name, -1, numbers);
    if (!count || time_s < numbers[0])
        return -INFINITY;
    return numbers[0] + (count > 1 ? floor((time_s - numbers[0]) / numbers[1]) * numbers[1] : 0);
}

bool unplugged(Board *board) { return isfinite(latest_moment_s(board, "unplug_s", now_s())); }

/* `fields` is a format for further members of the JSON object. */
void note(Board *board, const char *event, const char *fields, ...) {
    if (!board->log)
        board->log = fopen(bench_file(board, "jsonl"), "a");
    fprintf(board->log, "{\"event\": \"%s\", \"at_s\": %.6f, ", event, now_s() + epoch_s);
    va_list values;
    va_start(values, fields);
    vfprintf(board->log, fields, values);
    va_end(values);
    fputs("}\n", board->log);
    fflush(board->log);
}
