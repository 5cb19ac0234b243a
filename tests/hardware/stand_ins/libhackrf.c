/* Stands in for libhackrf under the real SoapyHackRF. It has no USB code.
 *
 * The boards are named in STAND_IN_SERIALS, 32 digits each. Settings are logged to
 * STAND_IN_FOLDER, and hackrf_pump.py moves the buffers by calling stand_in_pump. */
#include <libhackrf/hackrf.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

typedef hackrf_sample_block_cb_fn Callback;

struct hackrf_device {
    char serial[33];
};

int stand_in_streaming, stand_in_amp, stand_in_lna, stand_in_vga, stand_in_txvga;
static Callback callback;
static void *context;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static int note(hackrf_device *device, const char *event, double value) {
    char path[4096];
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    snprintf(path, sizeof path, "%s/%s.jsonl", getenv("STAND_IN_FOLDER"), device->serial);
    FILE *log = fopen(path, "a");
    fprintf(log, "{\"event\": \"%s\", \"value\": %.0f, \"at_s\": %ld.%09ld}\n", event, value,
            now.tv_sec, now.tv_nsec);
    return fclose(log);
}

static int stream(hackrf_device *device, const char *event, Callback function, void *argument) {
    pthread_mutex_lock(&lock);
    callback = function;
    context = argument;
    stand_in_streaming = function != NULL;
    pthread_mutex_unlock(&lock);
    return note(device, event, stand_in_streaming);
}

void stand_in_pump(uint8_t *buffer, int bytes) {
    pthread_mutex_lock(&lock);
    hackrf_transfer transfer = {NULL, buffer, bytes, bytes, context, context};
    if (callback)
        callback(&transfer);
    pthread_mutex_unlock(&lock);
}

int hackrf_init() { return 0; }
int hackrf_exit() { return 0; }
const char *hackrf_error_name(enum hackrf_error code) { return "stand-in error"; }
const char *hackrf_board_id_name(enum hackrf_board_id id) { return "HackRF stand-in"; }

hackrf_device_list_t *hackrf_device_list() {
    hackrf_device_list_t *list = calloc(1, sizeof *list);
    list->devicecount = strlen(getenv("STAND_IN_SERIALS")) / 32;
    return list;
}

void hackrf_device_list_free(hackrf_device_list_t *list) { free(list); }

int hackrf_open_by_serial(const char *const serial, hackrf_device **device) {
    if (strlen(serial) < 32 || !strstr(getenv("STAND_IN_SERIALS"), serial))
        return HACKRF_ERROR_NOT_FOUND;
    *device = calloc(1, sizeof **device);
    memcpy((*device)->serial, serial, 32);
    return 0;
}

int hackrf_device_list_open(hackrf_device_list_t *list, int index, hackrf_device **device) {
    return hackrf_open_by_serial(getenv("STAND_IN_SERIALS") + 32 * index, device);
}

int hackrf_close(hackrf_device *device) {
    free(device);
    return 0;
}

int hackrf_board_id_read(hackrf_device *device, uint8_t *id) { return *id = 0; }
int hackrf_si5351c_read(hackrf_device *device, uint16_t at, uint16_t *value) { return *value = 0; }

int hackrf_version_string_read(hackrf_device *device, char *version, uint8_t length) {
    snprintf(version, length, "stand-in");
    return 0;
}

int hackrf_board_partid_serialno_read(hackrf_device *device, read_partid_serialno_t *out) {
    uint32_t *words = out->serial_no;
    memset(out, 0, sizeof *out);
    sscanf(device->serial, "%8x%8x%8x%8x", words, words + 1, words + 2, words + 3);
    return 0;
}

/* The driver passes only widths from its own list, and any default is then overridden. */
uint32_t hackrf_compute_baseband_filter_bw(const uint32_t hz) { return hz; }
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(const uint32_t hz) { return hz / 4 * 3; }

int hackrf_set_baseband_filter_bandwidth(hackrf_device *d, const uint32_t hz) {
    return note(d, "bandwidth", hz);
}
int hackrf_set_freq(hackrf_device *d, const uint64_t hz) { return note(d, "frequency", hz); }
int hackrf_set_sample_rate(hackrf_device *d, const double hz) { return note(d, "rate", hz); }
int hackrf_set_antenna_enable(hackrf_device *d, const uint8_t on) { return note(d, "bias", on); }
int hackrf_set_amp_enable(hackrf_device *d, const uint8_t on) {
    return note(d, "amp", stand_in_amp = on);
}
int hackrf_set_lna_gain(hackrf_device *d, uint32_t db) {
    return note(d, "lna", stand_in_lna = db & ~7u);
}
int hackrf_set_vga_gain(hackrf_device *d, uint32_t db) {
    return note(d, "vga", stand_in_vga = db & ~1u);
}
int hackrf_set_txvga_gain(hackrf_device *d, uint32_t db) {
    return note(d, "gain", stand_in_txvga = db);
}

int hackrf_start_rx(hackrf_device *d, Callback f, void *a) { return stream(d, "receiving", f, a); }
int hackrf_stop_rx(hackrf_device *d) { return stream(d, "receiving", NULL, NULL); }
int hackrf_start_tx(hackrf_device *d, Callback f, void *a) {
    return stream(d, "transmitting", f, a);
}
int hackrf_stop_tx(hackrf_device *d) { return stream(d, "transmitting", NULL, NULL); }
int hackrf_is_streaming(hackrf_device *d) { return stand_in_streaming; }
