/* UHD broadcasts whenever it looks for a board, so a process that has a network ends here,
 * before its main function. */
#include <net/if.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static void refuse(const char *found) {
    fprintf(stderr,
            "The stand-in libusb runs only in a network namespace that has nothing but "
            "loopback, and this one has %s\n",
            found);
    _exit(1);
}

__attribute__((constructor)) static void require_loopback_alone(void) {
    struct if_nameindex *interfaces = if_nameindex();
    if (!interfaces)
        refuse("interfaces that cannot be listed");
    for (struct if_nameindex *interface = interfaces; interface->if_name; interface++)
        if (strcmp(interface->if_name, "lo"))
            refuse(interface->if_name);
    if_freenameindex(interfaces);
}
