#include "../../src/daemon/daemon.h" /* SHIM */
