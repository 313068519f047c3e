#include "os/channel.h" /* SHIM */
