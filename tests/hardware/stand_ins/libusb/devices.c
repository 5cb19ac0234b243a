/* libusb's calls for listing, opening and claiming boards. */
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "board.h"
#include "lock.h"

enum { ETTUS = 0x2500, B210 = 0x0020, B205MINI = 0x0022 };
enum { MANUFACTURER = 1, PRODUCT, SERIAL };

int libusb_init(libusb_context **context) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (context)
        *context = NULL;
    return pthread_once(&once, find_boards);
}

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    HOLD_THE_BOARDS;
    ssize_t count = 0;
    *list = calloc(MAX_BOARDS + 1, sizeof **list);
    for (Board *board = boards; board < boards + board_count; board++)
        if (!unplugged(board))
            (*list)[count++] = board;
    return count;
}

void libusb_free_device_list(libusb_device **list, int unreference) { free(list); }

int libusb_get_device_descriptor(Board *board, struct libusb_device_descriptor *descriptor) {
    *descriptor = (struct libusb_device_descriptor){
        .idVendor = ETTUS,
        .idProduct = board->mini ? B205MINI : B210,
        .iManufacturer = MANUFACTURER,
        .iProduct = PRODUCT,
        .iSerialNumber = SERIAL,
    };
    return LIBUSB_SUCCESS;
}

/* UHD takes this manufacturer's name to mean that the firmware is loaded. */
int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index,
                                       unsigned char *text, int size) {
    const char *texts[] = {[MANUFACTURER] = "Ettus Research LLC",
                           [PRODUCT] = "USRP B200",
                           [SERIAL] = handle->board->serial};
    return snprintf((char *)text, size, "%s", texts[index]);
}

int libusb_open(Board *board, libusb_device_handle **handle) {
    *handle = malloc(sizeof **handle);
    (*handle)->board = board;
    (*handle)->claim = open(bench_file(board, "claim"), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    return LIBUSB_SUCCESS;
}

/* One process at a time has a board. A lock on a file ends with its process, as a claim does. */
int libusb_claim_interface(libusb_device_handle *handle, int interface) {
    return flock(handle->claim, LOCK_EX | LOCK_NB) ? LIBUSB_ERROR_BUSY : LIBUSB_SUCCESS;
}

void libusb_close(libusb_device_handle *handle) {
    close(handle->claim);
    free(handle);
}

/* As in libusb, the errors and the transfers' states share one table. */
const char *libusb_error_name(int code) {
    switch (code) {
    case LIBUSB_ERROR_NO_DEVICE:
        return "LIBUSB_ERROR_NO_DEVICE";
    case LIBUSB_ERROR_BUSY:
        return "LIBUSB_ERROR_BUSY";
    case LIBUSB_TRANSFER_NO_DEVICE:
        return "LIBUSB_TRANSFER_NO_DEVICE";
    default:
        return "**UNKNOWN**";
    }
}

/* UHD links to these too. */
const char *libusb_strerror(int code) { return libusb_error_name(code); }
int libusb_set_option(libusb_context *context, enum libusb_option option, ...) { return 0; }
int libusb_release_interface(libusb_device_handle *handle, int interface) { return 0; }
int libusb_clear_halt(libusb_device_handle *handle, unsigned char endpoint) { return 0; }
int libusb_reset_device(libusb_device_handle *handle) { return 0; }
void libusb_unref_device(Board *board) {}
void libusb_exit(libusb_context *context) {}
