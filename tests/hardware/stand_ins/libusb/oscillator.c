/* How a board's crystal strays. ../../usrps.py draws it, and keeps it in SERIAL.wander. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "board.h"

static void map_wander(Board *board) {
    int file = open(bench_file(board, "wander"), O_RDONLY);
    struct stat status;
    bool found = file >= 0 && !fstat(file, &status);
    assert(found);
    board->wander_s = mmap(NULL, status.st_size, PROT_READ, MAP_SHARED, file, 0);
    board->wander_knots = status.st_size / sizeof *board->wander_s;
    close(file);
}

/* It turns the LOs alone: the sample clocks stay in step. */
double time_error_s(Board *board, double time_s) {
    double step_s = truth(board, "wander_step_s", 0);
    if (!step_s)
        return 0;
    if (!board->wander_s)
        map_wander(board);
    size_t knot = time_s / step_s;
    assert(knot + 1 < board->wander_knots);
    const double *ends = board->wander_s + knot;
    return ends[0] + (ends[1] - ends[0]) * (time_s / step_s - knot);
}
