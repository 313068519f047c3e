#include "text/config.h" /* SHIM */
