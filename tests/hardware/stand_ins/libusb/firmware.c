/* The vendor requests of the board's USB controller, as b200_iface.cpp makes them. */
#include <string.h>

#include "board.h"
#include "lock.h"

enum {
    GET_COMPATIBILITY = 0x15,
    GET_FPGA_HASH = 0x1D,
    GET_USB_SPEED = 0x80,
    GET_STATE = 0x83,
    READ_EEPROM = 0xBB,
};
enum { FIRMWARE_VERSION = 8, USB_3 = 3, RUNNING = 4 };

/* The bench's images are one zero byte. With that file's hash, UHD sees no need to load it. */
static const uint32_t IMAGE_HASH = 0x9e3779b9;

/* The older of the two layouts in b200_mb_eeprom.cpp. */
static const uint32_t EEPROM_SIGNATURE = 0xB2145943;
typedef struct {
    uint16_t revision, product;
    char name[23], serial[9];
} Eeprom;

static void read_eeprom(const Board *board, uint16_t address, unsigned char *data, size_t length) {
    Eeprom eeprom = {.revision = 4, .product = board->mini ? 4 : 2};
    memcpy(eeprom.serial, board->serial, sizeof eeprom.serial);
    if (address == 0)
        memcpy(data, &EEPROM_SIGNATURE, sizeof EEPROM_SIGNATURE);
    else
        memcpy(data, &eeprom, length < sizeof eeprom ? length : sizeof eeprom);
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request,
                            uint16_t value, uint16_t index, unsigned char *data, uint16_t length,
                            unsigned timeout_ms) {
    HOLD_THE_BOARDS;
    if (unplugged(handle->board))
        return LIBUSB_ERROR_NO_DEVICE;
    if (!(type & LIBUSB_ENDPOINT_IN))
        return length;
    memset(data, 0, length);
    switch (request) {
    case GET_COMPATIBILITY:
        data[0] = FIRMWARE_VERSION;
        break;
    case GET_FPGA_HASH:
        memcpy(data, &IMAGE_HASH, sizeof IMAGE_HASH);
        break;
    case GET_USB_SPEED:
        data[0] = USB_3;
        break;
    case GET_STATE:
        data[0] = RUNNING;
        break;
    case READ_EEPROM:
        read_eeprom(handle->board, index, data, length);
        break;
    }
    return length;
}
